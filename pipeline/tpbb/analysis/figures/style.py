"""The look that all figures share. Nothing here touches pyplot or the caller's settings."""

import contextlib
import contextvars
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from tpbb.analysis.figures.layout.fitted import FittedFigure
from tpbb.errors import InputError

#: Okabe and Ito's palette, which stays distinct with the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
TARGET_LINE: dict[str, Any] = {
    "color": COLOURS[2],
    "dashes": (4, 4),
    "lw": 1,
    "label": r"target $\bar{x}$",
}
#: More markers than this are stored as an image, so that a PDF or SVG stays small.
MAX_VECTOR_MARKERS = 2000
#: A figure narrower than this, in inches, gets small type.
_SMALL_WIDTH = 7.5
#: A figure narrower than this, in inches, has no space for a legend beside its panels.
_NARROW_WIDTH = 5
#: The least and the most inches that a user may choose for a figure's side.
SHORTEST_SIDE = 1.5
LONGEST_SIDE = 40
#: The inches of a figure's width and height that its panels lose to the texts around them.
_FRAME = (0.6, 1.0)
#: Panels are arranged to be about this much wider than high, their titles included.
_PANEL_ASPECT = 1.1

#: Of the user's own matplotlib settings, only those whose names start like this hold for us.
_USERS_SETTINGS = (
    "font.family",
    "font.serif",
    "font.sans-serif",
    "font.monospace",
    "mathtext.",
    "savefig.dpi",
    "savefig.transparent",
    "svg.fonttype",
)
_RC_PARAMS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # finding a place for each title is slow
    "figure.titlesize": 10,
    "figure.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.borderpad": 0.1,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "text.hinting": "no_hinting",  # so that a text has the same length at every resolution
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "tpbb",
}
_SMALL_RC_PARAMS: Any = _RC_PARAMS | {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "figure.titlesize": 7.5,
    "lines.markersize": 3,
    "lines.linewidth": 1.1,
    "axes.labelpad": 3,
    "axes.titlepad": 4,
    "legend.labelspacing": 0.3,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
}


def _density_colour_map() -> ListedColormap:
    """Return reversed magma with its lightest shades faded to white, so empty space is blank."""
    shades = mpl.colormaps["magma_r"](np.linspace(0, 1, 256))
    lightest = shades[:24, :3]
    lightest += np.linspace(1, 0, len(lightest))[:, None] * (1 - lightest)
    return ListedColormap(shades)


DENSITY_COLOURS = _density_colour_map()


class AbridgedWarning(UserWarning):
    """An AbridgedWarning says that there were too many points, maps or facets to draw them all."""

    def __init__(self, shown: int, total: int, noun: str) -> None:
        super().__init__(f"Showing {shown} of {total:,} {noun}. `tpbb plot --where` draws others.")


@dataclass(frozen=True)
class PlotOptions:
    """PlotOptions holds a user's choices for a figure. What is None is chosen to suit the data."""

    #: The dimensions that go across, into colours, and into the columns and rows of panels.
    x: str | None = None
    hue: str | None = None
    col: str | None = None
    row: str | None = None
    #: Texts in place of ours, for a dimension, a variable or a value. They may hold $maths$.
    labels: Mapping[str, str] = field(default_factory=dict)
    title: str | None = None
    #: The width and height in inches.
    size: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        """Refuse a size or a label that can't be drawn, before any figure is made."""
        if self.size is not None and (
            len(self.size) != 2
            or not all(SHORTEST_SIDE <= side <= LONGEST_SIDE for side in self.size)
        ):
            limits = f"from {SHORTEST_SIDE} to {LONGEST_SIDE} inches"
            raise InputError(f"size must be a width and a height, each {limits}")
        for text in [*self.labels.values(), self.title or ""]:
            _check_maths(text)

    @property
    def width(self) -> float:
        """The width in inches that a figure must fit into. It is infinite without a chosen size."""
        return self.size[0] if self.size else np.inf

    @property
    def is_narrow(self) -> bool:
        """Whether the chosen size leaves no space beside the panels, as in a journal's column."""
        return self.width < _NARROW_WIDTH


def _check_maths(label: str) -> None:
    """Raise `InputError` if matplotlib can't typeset the $maths$ in a user's label."""
    for line in str(label).split("\n"):
        if line.count("$") < 2:
            continue
        try:
            # Only the syntax is checked here. Fonts for other scripts are found later.
            MathTextParser("path").parse("".join(c if c.isascii() else "x" for c in line))
        except ValueError:
            raise InputError(
                f"can't typeset the label {label!r}. Write \\$ for a dollar sign."
            ) from None


_options = contextvars.ContextVar("plot_options", default=PlotOptions())  # noqa: B039  (frozen)


def current_options() -> PlotOptions:
    """Return the user's options that the enclosing `styled` block has set, or the defaults."""
    return _options.get()


@contextlib.contextmanager
def styled(options: PlotOptions) -> Iterator[None]:
    """Within this block, draw with tpbb's matplotlib settings, and make these options current."""
    users: Any = {
        name: mpl.rcParams[name] for name in mpl.rcParams if name.startswith(_USERS_SETTINGS)
    }
    ours = _SMALL_RC_PARAMS if options.width < _SMALL_WIDTH else _RC_PARAMS
    token = _options.set(options)
    try:
        with mpl.style.context(["default", users, ours]):
            yield
    finally:
        _options.reset(token)


class StyledFigure(FittedFigure):
    """A StyledFigure keeps tpbb's style when a user saves it, and shows itself in a notebook."""

    def __init__(self, width: float, height: float) -> None:
        """Make a figure of this size in inches, unless the current options choose another."""
        options = current_options()
        super().__init__(options.size or (width, height))
        self._options = options
        #: Whether its panels show different points, so that a selection of those has fewer.
        self.has_facets = False

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """Save as matplotlib does, but in the style in which the figure was made."""
        with styled(self._options):
            super().savefig(*arguments, **keywords)

    def save(self, target: Path | IO[bytes], file_format: str, dpi: int = 200) -> None:
        """Save the figure cropped to its contents.

        A size that the user has chosen is meant for print. It is kept exactly, at twice the `dpi`.
        """
        if self._options.size is None:
            self.savefig(target, format=file_format, dpi=dpi, bbox_inches="tight")
        else:
            self.savefig(target, format=file_format, dpi=2 * dpi)

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG, which is how a notebook asks for it."""
        image = io.BytesIO()
        self.save(image, "png", dpi=110)
        return image.getvalue()

    def add_legend(
        self,
        handles: Sequence[Any],
        texts: Sequence[str] | None = None,
        title: str = "",
        *,
        below: bool = False,
    ) -> None:
        """Add a legend beside the panels, or below them if asked to or if the figure is narrow.

        The texts default to the handles' labels.
        """
        texts = texts or [handle.get_label() for handle in handles]
        may_be_beside = not (below or self._options.is_narrow)
        self.set_legend(handles, texts, title, may_be_beside=may_be_beside)

    def add_caption(self, caption: str) -> None:
        """Put the caption above the panels, or the user's title in its place."""
        text = caption.strip() if self._options.title is None else self._options.title
        if text:
            self.suptitle(text)


def _even_columns(count: int, most_columns: int) -> int:
    """Return the number of columns that spreads `count` items evenly over the fewest rows."""
    rows = math.ceil(count / most_columns)
    return math.ceil(count / rows)


def series_style(index: int, count: int = 1, *, is_ordered: bool = False) -> dict[str, Any]:
    """Return the colour and marker for the curve with this index, among `count` curves.

    Curves run through viridis, short of its palest yellow, if they are more than the palette has
    colours. So do more than three that stand for ordered values.
    """
    colour: Any
    if count <= (3 if is_ordered else len(COLOURS)):
        colour = COLOURS[index % len(COLOURS)]
    else:
        colour = mpl.colormaps["viridis"](0.88 * index / (count - 1))
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def error_bars(below: ArrayLike, above: ArrayLike) -> np.ndarray | None:
    """Return the lengths of error bars, or None if none would show, so that no legend has one."""
    lengths = np.abs(np.array([below, above], float))
    return lengths if (lengths > 0).any() else None


def wants_log(values: Sequence[float] | np.ndarray) -> bool:
    """Tell whether the values span a wide range, and a log axis spaces them much more evenly."""
    distinct = np.unique(values)
    distinct = distinct[np.isfinite(distinct)]
    if distinct.size < 3 or distinct[0] <= 0 or distinct[-1] < 8 * distinct[0]:
        return False
    return _unevenness(np.log(distinct)) < _unevenness(distinct) / 2


def _unevenness(positions: np.ndarray) -> float:
    """Return the mean distance of sorted positions from even spacing, as a part of their range."""
    scaled = (positions - positions[0]) / np.ptp(positions)
    return float(np.abs(scaled - np.linspace(0, 1, positions.size)).mean())


def set_log_scale(axis: Any, values: Sequence[float] | np.ndarray) -> None:
    """Make a matplotlib axis logarithmic, with enough round ticks for the range of these values."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_minor_formatter(NullFormatter())
    if np.nanmax(values) < 100 * np.nanmin(values):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
        axis.set_major_formatter("{x:g}")


def panel_room(count: int, columns: int, size: tuple[float, float]) -> float:
    """Return how high a well-shaped panel can be, with `count` in so many columns of a figure."""
    width = (size[0] - _FRAME[0]) / columns
    height = (size[1] - _FRAME[1]) / math.ceil(count / columns)
    return min(width / _PANEL_ASPECT, height)


def _best_columns(count: int) -> int:
    """Return the columns that make `count` panels largest at the user's size, or up to four."""
    size = current_options().size
    if size is None:
        return _even_columns(count, 4)
    choices = sorted({_even_columns(count, most) for most in range(1, count + 1)})
    return max(choices, key=lambda columns: panel_room(count, columns, size))


def panel_grid(
    count: int, panel_size: tuple[float, float], columns: int | None = None, **sharing: Any
) -> tuple[StyledFigure, list[Any]]:
    """Return a figure and its `count` panels, with space for a legend and a caption.

    `panel_size` is in inches, and `sharing` holds matplotlib's `sharex` and `sharey`. Without
    `columns`, the panels are arranged to suit the figure's size.
    """
    columns = columns or _best_columns(count)
    rows = math.ceil(count / columns)
    panel_width, panel_height = panel_size
    figure = StyledFigure(panel_width * columns + 1.2, panel_height * rows + 0.7)
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in panels[count:]:
        spare.remove()
    # A panel above a removed one is the lowest of its column, and needs its tick labels back.
    for lowest in panels[max(0, count - columns) : count]:
        lowest.tick_params(labelbottom=True)
    return figure, panels[:count]
