"""Matplotlib's constrained layout, with axis labels that several panels share.

`Figure.supxlabel` can't serve for those, since it takes the place of a legend below the panels.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox


class SharedLabel(NamedTuple):
    """A SharedLabel is the label of one panel's axis, which stands for that of several panels."""

    axis: Any
    panels: Sequence[Any]

    @property
    def span(self) -> Bbox:
        """The box around all the panels, in pixels."""
        return Bbox.union([panel.bbox for panel in self.panels])

    def centre_on(self, box: Bbox) -> None:
        """Move the label along its axis to the middle of a box that is given in pixels."""
        middle = box.get_points().mean(axis=0)
        x, y = self.axis.axes.transAxes.inverted().transform(middle)
        if self.axis.axis_name == "x":
            self.axis.label.set_x(x)
        else:
            self.axis.label.set_y(y)


class SharedLabelLayout(ConstrainedLayoutEngine):
    """A SharedLabelLayout places the panels, and then centres each shared label on its panels."""

    def __init__(self) -> None:
        super().__init__()
        self.shared_labels: list[SharedLabel] = []
        #: Whether the texts left no room at all for the panels, the last time.
        self.has_collapsed = False

    def execute(self, fig: Any) -> None:
        """Lay the figure out. Matplotlib calls this before each drawing."""
        # A label beyond its own panel would be given a margin that reaches out to it.
        for label in self.shared_labels:
            label.centre_on(label.axis.axes.bbox)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "constrained_layout not applied")
            try:
                super().execute(fig)
                self.has_collapsed = False
            except UserWarning as warning:
                if "constrained_layout" not in str(warning):
                    raise
                self.has_collapsed = True
        for panel in fig.axes:
            locator = panel.get_axes_locator()  # a colour bar has one
            panel.apply_aspect(locator(panel, None) if locator else None)
        for label in self.shared_labels:
            label.centre_on(label.span)
