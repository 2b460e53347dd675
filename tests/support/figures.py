"""Reads what matplotlib really draws, to find text that overlaps or leaves the page."""

import io
import itertools
from typing import NamedTuple
from unittest import mock

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path
from matplotlib.transforms import Affine2D


class DrawnLine(NamedTuple):
    """A DrawnLine is one line of text, with its outline in pixels from the lower left corner."""

    text: str
    outline: Path


def drawn_lines(figure):
    """Save a figure as the command does. Return each line of text drawn, and the size in pixels."""
    lines = []
    page = []
    draw_text = RendererAgg.draw_text

    def record(renderer, context, x, y, text, font, angle, ismath=False, mtext=None):
        width, height, descent = renderer.get_text_width_height_descent(text, font, ismath)
        corners = np.array([(0, 0), (width, 0), (width, height), (0, height), (0, 0)])
        placement = Affine2D().translate(0, -descent).rotate_deg(angle)
        placement.translate(x, renderer.height - y)
        if text.strip():
            lines.append(DrawnLine(text, Path(placement.transform(corners))))
        page[:] = renderer.width, renderer.height
        draw_text(renderer, context, x, y, text, font, angle, ismath, mtext)

    with mock.patch.object(RendererAgg, "draw_text", record):
        figure.save(io.BytesIO(), "raw")
    return lines, page


def text_faults(figure):
    """Describe each line of text in a figure that leaves the page or overlaps another."""
    lines, page = drawn_lines(figure)
    assert lines, "no text was drawn"
    faults = []
    for text, outline in lines:
        if (outline.vertices < 0).any() or (outline.vertices > page).any():
            faults.append(f"{text!r} leaves the page")
    for first, second in itertools.combinations(lines, 2):
        # Matplotlib may take distant edges on one line to cross, so the boxes must meet too.
        boxes_meet = first.outline.get_extents().overlaps(second.outline.get_extents())
        if boxes_meet and first.outline.intersects_path(second.outline, filled=True):
            faults.append(f"{first.text!r} overlaps {second.text!r}")
    return faults
