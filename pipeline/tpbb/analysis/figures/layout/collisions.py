"""Tells whether the texts of a figure that has been laid out overlap, or leave the page."""

import itertools
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from tpbb.analysis.figures.layout.wrapping import POINTS_PER_INCH


def tick_labels(axis: Any) -> list[Text]:
    """Return the labels that an axis draws. Matplotlib also keeps some beyond the axis's ends."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    coordinate = 0 if axis.axis_name == "x" else 1
    return [
        label
        for label in axis.get_ticklabels(which="both")
        if label.get_text() and low - slack <= label.get_position()[coordinate] <= high + slack
    ]


def panel_texts(panel: Any) -> list[Text]:
    """Return a panel's titles and axis labels, and the texts that are written into it."""
    children = [child for child in panel.get_children() if isinstance(child, Text)]
    return [text for text in (*children, panel.xaxis.label, panel.yaxis.label) if text.get_text()]


def all_texts(figure: Figure) -> list[Text | Legend]:
    """Return every text that a figure draws. A legend counts as one, since it spaces its own."""
    texts = list(figure.texts)
    for panel in figure.axes:
        texts += panel_texts(panel)
        for axis in panel.xaxis, panel.yaxis:
            texts += [*tick_labels(axis), axis.get_offset_text()]
    drawn = [text for text in texts if text.get_visible() and text.get_text()]
    return [*drawn, *figure.legends]


def any_overlap(texts: Sequence[Text | Legend], gap: float = 0) -> bool:
    """Tell whether any two texts overlap, or have less than `gap` points between their ends."""
    outlines = [_outline(text, gap) for text in texts]
    pairs = itertools.combinations(outlines, 2)
    return any(_intersect(first, second) for first, second in pairs)


def _intersect(first: Path, second: Path) -> bool:
    """Tell whether two outlines share any area.

    Their boxes are compared too, since matplotlib may take distant edges on one line to cross.
    """
    if not first.intersects_path(second, filled=True):
        return False
    return first.get_extents().overlaps(second.get_extents())


def any_off_page(texts: Sequence[Text | Legend], figure: Figure) -> bool:
    """Tell whether any of the texts reaches beyond the figure's edge."""
    corners = (corner for text in texts for corner in text.get_window_extent().corners())
    return not all(figure.bbox.contains(x, y) for x, y in corners)


def _outline(text: Any, gap: float) -> Path:
    """Return the rectangle around a text in pixels, turned as it is, and `gap` points longer."""
    box = text.get_window_extent()
    centre = box.get_points().mean(axis=0)
    angle = text.get_rotation() if isinstance(text, Text) else 0
    if angle:
        text.set_rotation(0)
        box = text.get_window_extent()
        text.set_rotation(angle)
    width, height = box.size
    width += gap * text.figure.dpi / POINTS_PER_INCH
    placement = Affine2D().translate(-0.5, -0.5).scale(width, height)
    return Path.unit_rectangle().transformed(placement.rotate_deg(angle).translate(*centre))
