"""Drawing from plain tables. matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bvreliability._util import Array

# Okabe and Ito's palette. Markers and dashes differ as well, so that colour is never needed.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<"
_MOST_MARKS, _SPOTS = 5000, 100  # the spots along an axis are each half as wide as a mark
_SYSTEMS = {
    "parallel": "System failure (parallel)",
    "series": "First failure (series)",
    "component1": "Component 1",
    "component2": "Component 2",
}


def panel(ax: Any, rows: int = 1, columns: int = 1) -> Any:
    """Return a flat array of axes: the given ones, or those of a new figure."""
    if ax is not None:
        axes = np.ravel(np.asarray(ax, dtype=object))
        if len(axes) != rows * columns:
            raise ValueError(f"ax must hold {rows * columns} axes; got {len(axes)}.")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install the package's `plot` extra.") from error
    size = (6.4, 4.4) if rows * columns == 1 else (4.8 * columns, 3.6 * rows)
    _, axes = pyplot.subplots(rows, columns, figsize=size, layout="compressed", squeeze=False)
    return axes.ravel()


def _text(label: Any) -> str:
    """Keep a user's label from being typeset as mathematics."""
    return str(label).replace("$", r"\$")


def _ink() -> Any:
    """Return the colour of the style's text, which shows on its background."""
    import matplotlib

    return matplotlib.rcParams["text.color"]


def _legend(ax: Any, own: bool, *entries: Any, **outside: Any) -> None:
    """Put the legend outside the axes of our own figure. The user's may have no room there."""
    if own:
        ax.legend(*entries, frameon=False, **outside)
    else:
        ax.legend(*entries, loc="best", fontsize="small")


def _shown(places: Array, kinds: Sequence[Array]) -> Array:
    """Choose the rows to draw. Of very many, one of each kind stands for all that it would hide."""
    if (size := places.shape[1]) <= _MOST_MARKS:
        return np.ones(size, dtype=bool)
    column, line = (places * _SPOTS).astype(np.intp)
    spots = (column * _SPOTS + line) * len(kinds) + sum(i * rows for i, rows in enumerate(kinds))
    return ~pd.Index(spots).duplicated()


def pairs(
    lower: Array, upper: Array, masked: Array, counts: Array, labels: Sequence[str], ax: Any = None
) -> Any:
    """Draw records of shape (2, n). A triangle points to where a censored failure lies."""
    own, (ax,) = ax is None, panel(ax)
    working = upper == np.inf
    half = np.where(working, 0.0, upper - lower) / 2
    centre = lower + half
    kinds: Any = (
        (~working[0] & ~working[1], "o", "Both failed"),
        (working[0] & ~working[1], ">", "Only 1 still working"),
        (~working[0] & working[1], "^", "Only 2 still working"),
        (working[0] & working[1], "+", "Both still working"),
    )
    kinds = [(rows & ~masked, *rest) for rows, *rest in kinds] + [
        (masked, "D", "Masked: either way round")
    ]
    end = (centre + half).max() * 1.04 or 1.0
    ax.plot([0, end], [0, end], color="0.55", linewidth=1, linestyle="--", label="Equal times")
    shown = _shown(centre / end, [rows for rows, *_ in kinds])
    for (rows, marker, label), colour in zip(kinds, _COLOURS, strict=False):
        if count := int(counts @ rows):
            style = {"s": 30, "marker": marker, "color": colour, "alpha": 0.75}
            ax.scatter(*centre[:, rows & shown], label=f"{label} ({count})", **style)
    if (rows := half.any(axis=0) & shown).any():
        style = {"fmt": "none", "ecolor": "0.6", "elinewidth": 0.7, "zorder": 0}
        ax.errorbar(*centre[:, rows], *half[::-1, rows], label="Interval of failure", **style)
    ax.set(xlabel=f"Component 1: {_text(labels[0])}", ylabel=f"Component 2: {_text(labels[1])}")
    ax.set(xlim=(-0.02 * end, end), ylim=(-0.02 * end, end), aspect="equal")
    _legend(ax, own, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    return ax


def _curves(ax: Any, curves: Mapping[str, pd.DataFrame], level: float | None) -> None:
    """Draw each table's `predicted`, in a band if it has limits. With no `level`, it is a bound."""
    for (label, table), colour, dash in zip(curves.items(), cycle(_COLOURS), cycle(_DASHES)):
        if "ci_lower" in table:
            band = table["ci_lower"], table["ci_upper"]
            ax.fill_between(table.index, *band, color=colour, alpha=0.2, linewidth=0)
            label += ", with lower bound" if level is None else f", with {100 * level:g}% band"
        if table["predicted"].isna().all():
            label = "Fit not determined by the data"
        style = {"color": colour, "linestyle": dash, "linewidth": 2}
        ax.plot(table.index, table["predicted"], label=_text(label), **style)


def reliability(
    curves: Mapping[str, pd.DataFrame],
    observed: pd.Series | None,
    system: str,
    xlabel: str,
    level: float | None,
    ax: Any,
) -> Any:
    """Draw curves with columns `predicted` and optionally limits, over an observed step curve."""
    (ax,) = panel(ax)
    _curves(ax, {label: table.sort_index() for label, table in curves.items()}, level)
    if observed is not None:
        ax.step(observed.index, observed, where="post", color=_ink(), lw=1, label=observed.name)
    ax.set(xlabel=xlabel, ylabel="Reliability", title=_SYSTEMS[system], ylim=(0, 1.02))
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def _share(percent: Array) -> Array:
    return np.clip(np.asarray(percent, dtype=float) / 100, 1e-300, 1 - 1e-15)


def _to_weibull(percent: Array) -> Array:
    return np.log(-np.log1p(-_share(percent)))


def _from_weibull(height: Array) -> Array:
    return -100 * np.expm1(-np.exp(np.minimum(height, 700)))


def _to_normal(percent: Array) -> Array:
    return ndtri(_share(percent))


def _from_normal(height: Array) -> Array:
    return 100 * ndtr(height)


#: For each kind of probability paper, from percent failed to height, and back.
PAPERS = {"weibull": (_to_weibull, _from_weibull), "lognormal": (_to_normal, _from_normal)}


def _percent_axis(ax: Any, kind: str, shown: Array) -> None:
    """Scale the axis, and label as many round percentages as have room."""
    to_height, to_percent = PAPERS[kind]
    low, high = to_height(np.array([shown.min(), shown.max()]))
    margin = max(0.1 * (high - low), 0.5)
    low, high = low - margin, min(high + margin / 2, max(to_height(np.array(99.9)), high + 0.1))
    decades = 10.0 ** np.arange(1, -13, -1)
    ticks: list[float] = []
    for tick in (*decades, 50, 90, 99, 99.9, *5 * decades, *2 * decades, 30, 70, 80, 95, 99.99):
        height = to_height(np.array(tick))
        roomy = (np.abs(to_height(np.array(ticks)) - height) > (high - low) / 16).all()
        if low <= height <= high and roomy:
            ticks.append(tick)
    ax.set_yscale("function", functions=PAPERS[kind])
    ax.set_yticks(sorted(ticks), [f"{tick:g}" for tick in sorted(ticks)])
    ax.set_ylim(to_percent(np.array([low, high])))


def probability(
    curves: Mapping[str, pd.DataFrame],
    points: pd.Series,
    kind: str,
    titles: tuple[str, str],
    xlabel: str,
    level: float,
    ax: Any,
) -> Any:
    """Draw shares failed on probability paper. `titles` are the system and what follows it."""
    from matplotlib import ticker

    (ax,) = panel(ax)
    ax.set_xscale("log")
    _curves(ax, {label: 100 * table for label, table in curves.items()}, level)
    size = 4 if len(points) < 100 else 2.5
    ax.plot(points.index, 100 * points, "o", color=_ink(), markersize=size, label=points.name)
    _percent_axis(ax, kind, 100 * points.to_numpy())
    start, end = next(iter(curves.values())).index[[0, -1]]
    steps = (1,) if end > 300 * start else (1, 2, 5) if end > 6 * start else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set(xlabel=_text(xlabel), ylabel=f"Percent failed ({kind.title()} scale)", xlim=(start, end))
    ax.set_title(_SYSTEMS[titles[0]] + _text(titles[1]))
    ax.grid(alpha=0.3, linewidth=0.6)
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def excuse(system: str, reason: str, ax: Any) -> None:
    """Say in a panel why it is empty."""
    ax.text(0.5, 0.5, fill(_text(reason), 40), ha="center", va="center", transform=ax.transAxes)
    ax.set_title(_SYSTEMS[system])
    ax.set_axis_off()


def profile(drops: pd.Series, limits: Array, cutoff: float, level: float, ax: Any) -> Any:
    """Draw the fall of the log-likelihood against a parameter's value."""
    own, (ax,) = ax is None, panel(ax)
    ax.plot(drops.index, -drops, color=_COLOURS[0], linewidth=2, label="Profile")
    ax.axhline(-cutoff, color=_COLOURS[1], linestyle="--", label=f"{100 * level:g}% cut-off")
    shown = np.clip(limits, drops.index[0], drops.index[-1])
    label = f"Interval {limits[0]:.4g} to {limits[1]:.4g}"
    ax.axvspan(*shown, color=_ink(), alpha=0.12, linewidth=0, zorder=0, label=label)
    ax.set(xlabel=_text(drops.name), ylabel="Log-likelihood less its maximum")
    _legend(ax, own, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def study(by_p: pd.DataFrame, exact: pd.DataFrame | None, ax: Any) -> Any:
    """Draw `bias` and `mse` against `p` for each `quantity`, and the exact fit's as lines."""
    axes = panel(ax, 1, 2)
    for one, column, label in zip(
        axes, ("bias", "mse"), ("Bias", "Mean squared error"), strict=True
    ):
        groups = by_p.groupby("quantity", sort=False)
        for (name, table), colour, marker in zip(groups, cycle(_COLOURS), cycle(_MARKERS)):
            style = {"color": colour, "marker": marker}
            one.plot(table["p"], table[column], markersize=4, label=_text(name), **style)
            if exact is not None:
                level = exact.loc[name, column]
                one.plot(
                    [-0.05, 1.05], [level] * 2, ":", markerfacecolor=one.get_facecolor(), **style
                )
        one.set(xlabel="p, where the unknown failure is put", ylabel=label)
    if exact is not None:
        axes[0].plot([], [], color=_ink(), linestyle=":", label="exact likelihood")
    axes[0].axhline(0, color="0.6", linewidth=0.8, zorder=0)
    axes[1].set_yscale("log")
    entries = axes[0].get_legend_handles_labels()
    _legend(axes[1], ax is None, *entries, loc="upper left", bbox_to_anchor=(1.02, 1))
    return axes[0].figure


def cumulative_failures(times: Array, seen: Array, fitted: Array, xlabel: str, ax: Any) -> Any:
    """Draw a system's mean cumulative failures."""
    (ax,) = panel(ax)
    ax.plot(times, fitted, color=_COLOURS[0], linewidth=2, label="Fit")
    ax.plot(times, seen, color=_ink(), linewidth=1, label="Seen")
    ax.set(xlabel=xlabel, ylabel="Failures per system", title="Mean cumulative failures")
    ax.set(xlim=(0, times[-1] or 1.0), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def timelines(
    line: Array,
    start: Array,
    stop: Array,
    marks: Mapping[str, tuple[Array, Array]],
    outages: Array,
    systems: Sequence[Any],
    components: Sequence[str],
    title: str,
    xlabel: str,
    ax: Any,
) -> Any:
    """Draw spells, each on its system's line, with component 1 just above it and 2 just below.

    `marks` tells, for each kind of downtime, which components are in it and which enter it.
    """
    (ax,) = panel(ax)
    ax.hlines(line, start, stop, color="0.75", linewidth=0.6)
    height = line + np.array([[-0.2], [0.2]])
    for (label, (during, enters)), colour in zip(marks.items(), _COLOURS[1::-1], strict=False):
        spans = (np.broadcast_to(x, height.shape) for x in (height, start, stop))
        ax.hlines(*(x[during] for x in spans), color=colour, linewidth=2.5)
        if enters.any():  # a short repair is too thin to show
            ends = np.broadcast_to(stop, height.shape)[enters]
            ax.plot(ends, height[enters], "|", color=colour, markersize=3, label=label)
    if outages.any():
        style = {
            "color": _ink(),
            "markerfacecolor": "none",
            "markersize": 6,
            "markeredgewidth": 0.8,
        }
        ax.plot(stop[outages], line[outages], "o", label="Both down", **style)
    ax.set_yticks(range(len(systems)), [_text(label) for label in systems], fontsize="xx-small")
    ylabel = f"{_text(components[0])} above the line, {_text(components[1])} below"
    ax.set(
        xlabel=xlabel,
        ylabel=ylabel,
        title=title,
        ylim=(len(systems) - 0.3, -0.7 - len(systems) / 10),
    )
    ax.legend(loc="upper center", ncols=3, frameon=False, fontsize="x-small", borderpad=0)
    return ax
