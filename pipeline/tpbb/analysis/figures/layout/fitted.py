"""A figure that fits its texts to its size, and knows when they can't be fitted."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

from tpbb.analysis.figures.layout import collisions
from tpbb.analysis.figures.layout.engine import SharedLabel, SharedLabelLayout
from tpbb.analysis.figures.layout.fonts import supply_fonts
from tpbb.analysis.figures.layout.legend import LegendContent
from tpbb.analysis.figures.layout.ticks import NamedTicks, thin_out
from tpbb.analysis.figures.layout.wrapping import wrap

#: The least width and height in inches at which a panel can still be read.
SMALLEST_PANEL = (0.45, 0.4)
#: The inches that a caption leaves free at the figure's edges, both together.
_CAPTION_MARGIN = 0.15
#: A title or a label may be so many inches longer than its panel.
_OVERHANG = 0.04
#: Wrapping a text moves the panels, which changes the room for others. This ends the circle.
_MAX_PASSES = 4


class FittedFigure(Figure):
    """A FittedFigure is drawn with its texts unbroken, and `fit` then makes them fit its size."""

    def __init__(self, size: tuple[float, float]) -> None:
        """Make a figure of this width and height in inches."""
        self._engine = SharedLabelLayout()
        super().__init__(figsize=size, layout=self._engine)
        #: The characters of its texts that no installed font has.
        self.missing_characters: set[str] = set()
        #: Each of these is called by `annotate_panels`, and writes only texts that have room.
        self.annotators: list[Callable[[], None]] = []
        self._legend: LegendContent | None = None
        self._named_ticks: dict[Any, NamedTicks] = {}
        self._unbroken: dict[Text, str] = {}

    @property
    def panels(self) -> list[Any]:
        """The figure's axes, without its colour bars."""
        return [panel for panel in self.axes if panel.get_subplotspec()]

    def set_legend(
        self, handles: Sequence[Any], texts: Sequence[str], title: str, *, may_be_beside: bool
    ) -> None:
        """Say what the legend shows. `fit` places it."""
        self._legend = LegendContent(handles, texts, title, may_be_beside)

    def name_ticks(self, axis: Any, names: Sequence[str], step: int = 1) -> None:
        """Label every `step`-th of the places 0, 1, 2, … of a panel's axis with its name."""
        self._named_ticks[axis] = NamedTicks(axis, names, step)

    def share_x_label(self, label: str) -> None:
        """Label the horizontal axis of all panels once, below their middle."""
        last_row = [panel for panel in self.panels if panel.get_subplotspec().is_last_row()]
        last_row[0].set_xlabel(label)
        self.align_xlabels(last_row)
        self._engine.shared_labels.append(SharedLabel(last_row[0].xaxis, self.panels))

    def share_y_label(self, label: str) -> None:
        """Label the vertical axis of all panels once, to the left of their middle."""
        first_column = [panel for panel in self.panels if panel.get_subplotspec().is_first_col()]
        first_column[0].set_ylabel(label)
        self.align_ylabels(first_column)
        self._engine.shared_labels.append(SharedLabel(first_column[0].yaxis, self.panels))

    def fit(self) -> bool:
        """Wrap the texts, place the legend and space the ticks. Tell whether all is now legible."""
        self._supply_fonts()
        self._fit_caption_and_legend()
        self._engine.execute(self)
        for _ in range(_MAX_PASSES):
            changes = [self._wrap_panel_texts(), self._space_ticks()]
            if not any(changes):
                break
            self._engine.execute(self)
        return self._is_legible()

    def annotate_panels(self) -> None:
        """Write those texts into the panels that depend on how much room `fit` has left."""
        for annotate in self.annotators:
            annotate()

    def _supply_fonts(self) -> None:
        """Find fonts for the caption's and the panels' texts, and note those texts unbroken."""
        texts = list(self.texts)
        for panel in self.axes:
            texts += collisions.panel_texts(panel)
        for text in texts:
            if text not in self._unbroken:
                self.missing_characters |= supply_fonts([text])
                self._unbroken[text] = text.get_text()
        for ticks in self._named_ticks.values():
            self.missing_characters |= ticks.prepare()

    def _fit_caption_and_legend(self) -> None:
        """Wrap the caption to the figure's width, and place the legend clear of it."""
        caption_height = 0.0
        for caption in self.texts:
            self._rewrap(caption, self.get_figwidth() - _CAPTION_MARGIN)
            caption_height += caption.get_window_extent().height / self.dpi
        if self._legend:
            self._legend.place(self, caption_height)
            self.missing_characters |= self._legend.missing_characters

    def _wrap_panel_texts(self) -> bool:
        """Wrap titles and axis labels to their panels' sides. Tell whether any has changed."""
        spans = {label.axis: label.span for label in self._engine.shared_labels}
        changes = []
        for panel in self.axes:
            sides = {
                panel.title: panel.bbox.width,
                panel.xaxis.label: spans.get(panel.xaxis, panel.bbox).width,
                panel.yaxis.label: spans.get(panel.yaxis, panel.bbox).height,
            }
            for text, pixels in sides.items():
                if text in self._unbroken:
                    changes.append(self._rewrap(text, pixels / self.dpi + _OVERHANG))
        return any(changes)

    def _rewrap(self, text: Text, inches: float) -> bool:
        """Wrap a text afresh to this length, and tell whether its lines have changed."""
        before = text.get_text()
        text.set_text(self._unbroken[text])
        wrap(text, inches)
        return text.get_text() != before

    def _space_ticks(self) -> bool:
        """Turn or thin out all tick labels that touch. Tell whether any have changed."""
        changes = [ticks.turn() for ticks in self._named_ticks.values()]
        for panel in self.axes:
            for axis in panel.xaxis, panel.yaxis:
                named = self._named_ticks.get(axis)
                if not (named and named.are_all_needed):
                    changes.append(thin_out(axis))
        return any(changes)

    def _is_legible(self) -> bool:
        """Tell whether the panels are large enough, and all texts are apart and on the page."""
        sizes = [panel.bbox.size / self.dpi for panel in self.panels]
        if self._engine.has_collapsed or any((size < SMALLEST_PANEL).any() for size in sizes):
            return False
        for panel in self.axes:
            for axis in panel.xaxis, panel.yaxis:
                if axis.get_label_text():
                    axis.get_tightbbox()  # which moves the label to where it is drawn
        texts = collisions.all_texts(self)
        return not (collisions.any_off_page(texts, self) or collisions.any_overlap(texts))
