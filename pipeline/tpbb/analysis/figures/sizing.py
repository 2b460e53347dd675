"""Draws a figure so that its texts fit, and advises a size where the user's is too small."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator

from tpbb.analysis.figures.style import LONGEST_SIDE, PlotOptions, StyledFigure, styled

Draw = Callable[[], StyledFigure | None]
Size = tuple[float, float]

#: Each size that is tried is larger than the last by this factor.
_GROWTH = 1.3
_MAX_TRIES = 6
#: The inches that a panel wants in each direction, with its share of the ticks and titles.
_PANEL_ROOM = (0.7, 0.8)
#: The inches that go to the caption, the legend and the shared labels.
_FRAME_ROOM = (0.9, 1.2)


def draw_fitted(name: str, draw: Draw, options: PlotOptions) -> StyledFigure | None:
    """Call `draw` in the style of these options, and fit the texts of the figure that it returns.

    A figure without a chosen size grows until they fit. A chosen size is kept, with a warning if it
    is too small. `name` is what the warning calls the figure.
    """
    with styled(options):
        figure = draw()
        if figure is None:
            return None
        is_legible = figure.fit()
        if options.size is None:
            for _ in range(_MAX_TRIES):
                if is_legible:
                    break
                width, height = figure.get_size_inches()
                figure.set_size_inches(_GROWTH * width, _GROWTH * height)
                is_legible = figure.fit()
        figure.annotate_panels()
    if options.size and not is_legible:
        larger_sizes = _larger_sizes(figure, options.size)
        advised = next((size for size in larger_sizes if _fits(draw, options, size)), None)
        warnings.warn(_too_small_text(name, figure, options.size, advised), stacklevel=2)
    return figure


def _larger_sizes(figure: StyledFigure, size: Size) -> Iterator[Size]:
    """Yield ever larger sizes to try. Height is added first, since a journal fixes the width."""
    rows, columns = figure.panels[0].get_gridspec().get_geometry()
    width = max(size[0], _rounded(_FRAME_ROOM[0] + columns * _PANEL_ROOM[0]))
    height = max(size[1], _rounded(_FRAME_ROOM[1] + rows * _PANEL_ROOM[1]))
    if (width, height) != tuple(size):
        yield width, height
    for attempt in range(_MAX_TRIES):
        if attempt % 2:
            width = _rounded(_GROWTH**2 * width)
        else:
            height = _rounded(_GROWTH * height)
        yield width, height


def _rounded(inches: float) -> float:
    """Round a side up to half an inch, but not beyond the longest that a user may choose."""
    return min(math.ceil(2 * inches) / 2, LONGEST_SIDE)


def _fits(draw: Draw, options: PlotOptions, size: Size) -> bool:
    """Draw a figure again at another size, and tell whether it is legible there."""
    with styled(dataclasses.replace(options, size=size)), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the first drawing has given them
        figure = draw()
        return figure is not None and figure.fit()


def _too_small_text(name: str, figure: StyledFigure, size: Size, advised: Size | None) -> str:
    """Return the warning that a size is too small for a figure, with what to choose instead."""
    count = len(figure.panels)
    content = f"its {count} panels" if count > 1 else "its labels"
    advice = f"--size {advised[0]:g}x{advised[1]:g}" if advised else "shorter texts with --label"
    if figure.has_facets:
        advice += ", or fewer panels with --where"
    return (
        f"The size {size[0]:g}x{size[1]:g} is too small for {name} and {content}. Choose {advice}."
    )
