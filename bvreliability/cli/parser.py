"""The commands and their options. `--help` waits for whatever is imported here."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from bvreliability import __version__
from bvreliability.cli.data_options import add_data_options

_MODELS = (
    "freund, freund-location, marshall-olkin, bvge, block-basu, freund-shock or dependent-pair"
)
_BASELINES = ("exponential", "weibull", "lognormal")
_SYSTEMS = ("parallel", "series", "component1", "component2")
_SIDES = ("both", "lower", "upper")
_TIMES: dict[str, Any] = {"nargs": "+", "type": float, "metavar": "T"}
_DOWNTIME: dict[str, Any] = {
    "type": float,
    "metavar": "T",
    "help": "for a log of repairs: predict with this median or mean downtime",
}
_EXAMPLES = {
    "analyze": """\
  bvreliability analyze pumps.csv --at 1000 5000 -o report.html
  bvreliability analyze log.xlsx --start installed --failed main backup --as-of 2026-06-30
  bvreliability analyze work_orders.csv --systems stations.csv --at 3650""",
    "fit": """\
  bvreliability fit pumps.csv --at 1000 5000
  bvreliability fit pumps.xlsx --model marshall-olkin --baseline weibull --plot fit.png
  bvreliability fit log.csv --start installed --failed main backup --as-of 2026-06-30
  bvreliability fit returns.csv --time km --cause mode --causes surge wear --system series
  bvreliability fit parts.csv --pair unit pump --time hours --status state
  bvreliability fit eyes.csv --times left right --status lost_l lost_r --formula "~ age" --json
  bvreliability fit work_orders.csv --systems stations.csv --dependence load shock --at 3650""",
    "compare": """\
  bvreliability compare pumps.csv --baseline exponential weibull""",
    "simulate": """\
  bvreliability simulate --model marshall-olkin --params lambda1=1 lambda2=2 lambda3=0.5 \\
      -n 40 --stop 1 --seed 7 --output trial.csv""",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bvreliability: error: {message}. See '{self.prog} --help'.\n")


def _build_parser(paired: bool = False) -> argparse.ArgumentParser:
    """Build the parser; `paired` for a file with a row per component."""
    top = _Parser(
        prog="bvreliability",
        description="Lifetimes of two dependent components.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
    )
    top.add_argument("--version", action="version", version=f"bvreliability {__version__}")
    commands = top.add_subparsers(
        dest="command", required=True, metavar="{analyze,fit,compare,simulate}"
    )

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"examples:\n{_EXAMPLES[name]}"
        )
        subparser.add_argument("--json", action="store_true", help="print one JSON object")
        return subparser

    analyze = command("analyze", "Fit and rank many models, and say what the data support.")
    analyze.add_argument("-o", "--output", metavar="FILE", help="write the report, as HTML")
    analyze.add_argument("--at", **_TIMES, help="the times to predict for")
    analyze.add_argument(
        "--system", choices=_SYSTEMS, help="default: parallel, or series for first failures"
    )
    analyze.add_argument("--seed", type=int, default=0, help="random seed for the check of the fit")
    analyze.add_argument("--jobs", type=int, default=1, help="workers; -1 for all")
    _add_standby(analyze)
    analyze.add_argument("--downtime", **_DOWNTIME)
    add_data_options(analyze, paired)

    fit = command("fit", "Fit a model; print its summary, reliability, MTTF and tests.")
    fit.add_argument(
        "--model", help=f"{_MODELS} (default: freund); for a log of repairs, repairable-pair"
    )
    fit.add_argument(
        "--baseline",
        metavar="NAME",
        help="exponential (the default) or weibull; for dependent-pair and repairable-pair, "
        "weibull (the default), exponential or lognormal, or one for each component",
    )
    _add_dependence_options(fit)
    fit.add_argument("--at", **_TIMES, help="the times to predict for")
    fit.add_argument(
        "--age", **_TIMES, help="predict from this age, or from one for each component"
    )
    fit.add_argument("--system", choices=_SYSTEMS, default="parallel")
    fit.add_argument(
        "--alpha", type=float, default=0.05, help="1 - the intervals' level (default: 0.05)"
    )
    fit.add_argument("--side", choices=_SIDES, default="both", help="an interval, or one bound")
    fit.add_argument(
        "--unknown-time",
        nargs="+",
        type=float,
        metavar="P",
        help="put unknown times at the papers' p, or p1 p2",
    )
    repairs = fit.add_argument_group("for repairable-pair")
    repairs.add_argument(
        "--repair",
        choices=["new", "old"],
        help="leaves a component as new (the default) or at the age that it had",
    )
    repairs.add_argument(
        "--downtime-distribution",
        choices=["lognormal", "exponential", "fixed"],
        help="default: lognormal",
    )
    repairs.add_argument("--downtime", **_DOWNTIME)
    repairs.add_argument(
        "--replace-at", type=float, metavar="AGE", help="predict with renewal at this age"
    )
    add_data_options(fit, paired)

    compare = command("compare", "Fit several models and rank them by AIC.")
    compare.add_argument(
        "--models", nargs="+", metavar="MODEL", help=f"{_MODELS} (default: all but the last)"
    )
    compare.add_argument(
        "--baseline", nargs="+", choices=_BASELINES, help="default: each model's own"
    )
    _add_dependence_options(compare)
    add_data_options(compare, paired)

    simulate = command("simulate", "Simulate a life test and write it as CSV.")
    simulate.add_argument("--model", default="freund", help=f"{_MODELS} (default: freund)")
    simulate.add_argument(
        "--params",
        nargs="+",
        required=True,
        metavar="NAME=VALUE",
        help="the true parameters; shape=2 gives a Weibull baseline",
    )
    simulate.add_argument("--load-effect", choices=["hazard", "age"], help="for dependent-pair")
    simulate.add_argument("-n", "--n", type=int, required=True, help="the number of systems")
    plan = simulate.add_mutually_exclusive_group()
    plan.add_argument("--stop", **_TIMES, help="Type I: stop at T, or at T1 T2")
    plan.add_argument(
        "--stop-after", type=int, metavar="R", help="Type II: stop at the R-th system failure"
    )
    simulate.add_argument(
        "--hide-times", action="store_true", help="record lone failures as status -1"
    )
    simulate.add_argument("--seed", type=int)
    simulate.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    return top


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read the arguments. `fit --baseline` takes a second word only if it names a baseline."""
    words = list(argv)
    if words[:1] == ["fit"] and "--baseline" in words[:-2]:
        position = words.index("--baseline") + 1
        if words[position + 1] in _BASELINES:
            words[position : position + 2] = [",".join(words[position : position + 2])]
    for position in range(len(words) - 1, 0, -1):  # status="interval2", spelt as in Python
        is_only_value = all(word.startswith("--") for word in words[position + 1 : position + 2])
        if words[position - 1 : position + 1] == ["--status", "interval2"] and is_only_value:
            words[position - 1 : position + 1] = ["--interval2"]
    return _build_parser("--pair" in words).parse_args(words, argparse.Namespace(words=list(argv)))


def _add_dependence_options(command: argparse.ArgumentParser) -> None:
    pair = command.add_argument_group("for dependent-pair and repairable-pair")
    pair.add_argument(
        "--dependence",
        nargs="*",
        metavar="WORD",
        help="any of load (the default), shock and frailty, or none",
    )
    pair.add_argument("--load-effect", choices=["hazard", "age"], help="default: hazard")
    pair.add_argument(
        "--identical", action="store_true", default=None, help="one set of parameters for both"
    )
    _add_standby(pair)


def _add_standby(group: Any) -> None:
    standby = group.add_mutually_exclusive_group()
    standby.add_argument(
        "--standby", action="store_true", default=None, help="component 2 waits until 1 has failed"
    )
    standby.add_argument(
        "--backup", dest="standby", choices=_SYSTEMS[2:], help="the component that waits"
    )
    standby.add_argument(
        "--no-standby",
        dest="standby",
        action="store_false",
        default=None,
        help="both components run; do not try a backup",
    )
