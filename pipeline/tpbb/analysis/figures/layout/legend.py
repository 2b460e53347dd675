"""Puts a figure's legend beside its panels if it fits there, and otherwise below them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure
from matplotlib.legend import Legend

from tpbb.analysis.figures.layout.fonts import supply_fonts
from tpbb.analysis.figures.layout.wrapping import wrap

#: A legend beside the panels wraps its texts to this part of the figure's width.
_SHARE_BESIDE = 0.3
#: The inches that a legend leaves free at the figure's edges.
_MARGIN = 0.1
#: The inches that an entry's line or marker takes.
_HANDLE = 0.4


@dataclass
class LegendContent:
    """LegendContent holds what a legend shows, until the figure is ready to have it placed."""

    handles: Sequence[Any]
    texts: Sequence[str]
    title: str
    may_be_beside: bool
    #: The characters of the placed legend that no font has.
    missing_characters: set[str] = field(default_factory=set)

    def place(self, figure: Figure, caption_height: float) -> None:
        """Add the legend to a figure whose caption takes so many inches, in place of any other."""
        for earlier in list(figure.legends):
            earlier.remove()
        width, height = figure.get_size_inches()
        if self.may_be_beside:
            legend = self._add(figure, "outside right center", 1, _SHARE_BESIDE * width)
            # The legend is centred on the page, so the caption's height is lost at both ends.
            if _size(legend)[1] <= height - 2 * caption_height - _MARGIN:
                return
            legend.remove()
        count = len(self.texts)
        for columns in sorted({math.ceil(count / rows) for rows in range(1, count + 1)})[::-1]:
            legend = self._add(figure, "outside lower center", columns, width - _HANDLE - _MARGIN)
            if columns == 1 or _size(legend)[0] <= width - _MARGIN:
                return
            legend.remove()

    def _add(self, figure: Figure, place: Any, columns: int, text_inches: float) -> Legend:
        """Add the legend at a place that matplotlib knows, with its texts wrapped to a length."""
        # Entries of several lines run into each other without more space between them.
        spacing = 0.8 if any("\n" in text for text in self.texts) else None
        legend = figure.legend(
            self.handles,
            self.texts,
            title=self.title,
            loc=place,
            ncols=columns,
            labelspacing=spacing,
        )
        legend.get_title().set_multialignment("center")
        for text in legend.get_title(), *legend.get_texts():
            self.missing_characters |= supply_fonts([text])
            wrap(text, text_inches)
        return legend


def _size(legend: Any) -> tuple[float, float]:
    """Return a legend's width and height in inches."""
    width, height = legend.get_window_extent().size / legend.figure.dpi
    return width, height
