"""Keeps the labels along an axis apart: names are wrapped or turned, and numbers thinned out."""

from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import FixedLocator, MaxNLocator

from tpbb.analysis.figures.layout.collisions import any_overlap, tick_labels
from tpbb.analysis.figures.layout.fonts import supply_fonts
from tpbb.analysis.figures.layout.wrapping import wrap

#: An axis with up to so many names shows them all, since a reader can't guess those between.
MAX_NAMES = 12
#: The least space between neighbouring labels, in points.
_GAP = 3
#: A name that stands out from its axis may take this part of the figure's width or height.
_NAME_SHARE = 0.33


class NamedTicks:
    """NamedTicks labels the places 0, 1, 2, … of an axis with names, and makes those fit."""

    def __init__(self, axis: Any, names: Sequence[str], step: int = 1) -> None:
        """Label every `step`-th place of a matplotlib axis."""
        self.axis = axis
        self._places = range(0, len(names), step)
        self._names = list(names[::step])
        axis.set_ticks(self._places, self._names)

    @property
    def are_all_needed(self) -> bool:
        """Whether the names are so few that none may be left out."""
        return len(self._names) <= MAX_NAMES

    def prepare(self) -> set[str]:
        """Write the names level, wrapped to about their room. Return characters without a font."""
        self.axis.set_ticks(self._places, self._names)
        labels = self.axis.get_ticklabels()
        if not labels:  # another panel shows them
            return set()
        missing = supply_fonts(labels)
        self._names = [label.get_text() for label in labels]
        figure_width = self.axis.figure.get_figwidth()
        if self.axis.axis_name == "x":
            panel_width = self.axis.axes.get_position().width * figure_width
            self._write(0.85 * panel_width / len(labels), angle=0)
        else:
            self._write(_NAME_SHARE * figure_width, angle=0)
        return missing

    def turn(self) -> bool:
        """Slant the names, or set them upright, if they touch. Tell whether anything changed."""
        if self.axis.axis_name != "x":
            return False
        has_turned = False
        for angle in 40, 90:
            labels = tick_labels(self.axis)
            if any_overlap(labels, _GAP) and labels[0].get_rotation() < angle:
                self._write(_NAME_SHARE * self.axis.figure.get_figheight(), angle)
                has_turned = True
        return has_turned

    def _write(self, inches: float, angle: float) -> None:
        """Label the axis with the names, wrapped to this length and turned by this angle."""
        self.axis.set_ticks(self._places, self._names)
        labels = self.axis.get_ticklabels()
        for label in labels:
            wrap(label, inches)
            if self.axis.axis_name == "x":
                label.set(rotation=angle, rotation_mode="anchor", ha="right" if angle else "center")
                label.set_verticalalignment("center" if angle == 90 else "top")
        self.axis.set_ticks(self._places, [label.get_text() for label in labels])


def thin_out(axis: Any) -> bool:
    """Drop ticks until an axis's labels are apart or only two. Tell whether any were dropped."""
    labels = tick_labels(axis)
    original_count = len(labels)
    for intervals in range(original_count - 2, 0, -1):
        if len(labels) <= 2 or not any_overlap(labels, _GAP):
            break
        locator = axis.get_major_locator()
        if isinstance(locator, MaxNLocator):
            locator.set_params(nbins=intervals)
        else:
            coordinate = 0 if axis.axis_name == "x" else 1
            places = [label.get_position()[coordinate] for label in labels]
            axis.set_major_locator(FixedLocator(places[::2]))
        labels = tick_labels(axis)
    return len(labels) < original_count
