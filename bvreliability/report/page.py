"""The parts of a page, and their rendering. The template escapes all text."""

import base64
import io
import threading
from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

# Matplotlib has one set of settings, so a second thread would restore the first one's changes.
_DRAWING = threading.Lock()
# The user's choice of font, which may be the only one that has the letters of the labels.
_FONT_SETTINGS: tuple[Any, ...] = (
    "font.family",
    *(f"font.{kind}" for kind in ("serif", "sans-serif", "cursive", "fantasy", "monospace")),
    "axes.unicode_minus",
)


class Sentences(NamedTuple):
    """A list. In each entry, the words before the first colon stand out if `headed`."""

    entries: Sequence[str]
    headed: bool = False
    kind: str = "sentences"


class Table(NamedTuple):
    """Rows of text. `align` has an "l" or an "r" for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    caption: str = ""
    kind: str = "table"


class Picture(NamedTuple):
    """A PNG in base 64."""

    png: str
    caption: str
    kind: str = "picture"

    @classmethod
    def of(cls, draw: Callable[[Any], Any], caption: str) -> "Picture":
        """Draw on new axes. pyplot is not used, so no window opens and no figure lingers."""
        from matplotlib import rcParams, style
        from matplotlib.figure import Figure

        # The page is white, whatever the user's style.
        with _DRAWING, style.context(["default", {key: rcParams[key] for key in _FONT_SETTINGS}]):
            figure = Figure(figsize=(5.0, 3.8), layout="constrained")
            draw(figure.subplots())
            figure.savefig(stream := io.BytesIO(), format="png", dpi=170)
        return cls(base64.b64encode(stream.getvalue()).decode(), caption)


class Code(NamedTuple):
    """Text to be typed."""

    text: str
    kind: str = "code"


Part = Sentences | Table | Picture | Code


class Page(NamedTuple):
    """A title, and parts under headings."""

    title: str
    sections: dict[str, list[Part]]

    def as_html(self, embedded: bool = False) -> str:
        """Return a whole document, or if `embedded` a fragment that styles only itself."""
        return _template().render(page=self, embedded=embedded)


@cache
def _template() -> Any:
    import jinja2

    engine = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return engine.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
