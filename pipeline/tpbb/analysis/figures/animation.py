"""The densities of one point as they move, as a GIF."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.animation import PillowWriter

from tpbb.analysis.dataset.settings import read_setting, state_dimensions
from tpbb.analysis.figures.plane import PlaneSnapshots
from tpbb.analysis.figures.sides import sides_of
from tpbb.analysis.figures.spacetime import (
    density_scale,
    density_titles,
    mean_fields,
    point_caption,
)
from tpbb.analysis.figures.style import COLOURS, TARGET_LINE, StyledFigure, styled

MAX_FRAMES = 60
FRAMES_PER_SECOND = 12
_POPULATION_COLOURS = [colour for colour in COLOURS if colour != TARGET_LINE["color"]]


class AnimatedFigure(StyledFigure):
    """An AnimatedFigure shows its first frame, and can save all its frames as a GIF."""

    #: Given an index below `frames`, this updates the figure to show that frame.
    show_frame: Callable[[int], None]

    def __init__(self, width: float, height: float, frames: int, rate: int) -> None:
        """Make a figure for so many frames, which are shown at `rate` frames a second."""
        super().__init__(width, height)
        self.frames = frames
        self._rate = rate

    def save_gif(self, path: Path) -> None:
        """Write up to `MAX_FRAMES` evenly spaced frames as a GIF."""
        writer = PillowWriter(fps=self._rate)
        # `writer.saving` would also write after an error or Ctrl-C, and fail without any frame.
        writer.setup(self, path, dpi=100)
        shown = np.unique(np.linspace(0, self.frames - 1, MAX_FRAMES).round().astype(int))
        with styled(self._options):
            self.set_layout_engine(None)  # the first frame's layout stays, so nothing jitters
            for frame in shown:
                self.show_frame(frame)
                writer.grab_frame()
        writer.finish()


def animation_figure(point: xr.Dataset) -> AnimatedFigure:
    """Draw one point's densities over time, on its line or in its first two axes."""
    return _animate_plane(point) if state_dimensions(point) > 1 else _animate_line(point)


def _animate_line(point: xr.Dataset) -> AnimatedFigure:
    """Draw the histograms of all populations of a point whose states lie on a line."""
    fields = mean_fields(point).isel(axis=0)
    bin_width = float(read_setting(point, "record.bin_width"))
    edges = np.append(fields["x"] - bin_width / 2, fields["x"][-1] + bin_width / 2)
    figure = AnimatedFigure(6.4, 3.8, fields.sizes["t"], FRAMES_PER_SECOND)
    panel = figure.subplots()
    histograms = {}
    titles = density_titles(point)
    colours = dict(zip(titles, itertools.cycle(_POPULATION_COLOURS)))
    for name, title in titles.items():
        histograms[name] = panel.stairs(
            fields[name][0], edges, fill=True, color=colours[name], alpha=0.6, label=title
        )
    leaders, *rivals = sides_of(point)
    panel.axvline(leaders.target[0], **leaders.target_line)
    for rival in rivals:
        line = panel.axvline(rival.target[0], **rival.target_line)
        line.set_color(colours[f"density_{rival.population}"])

    tallest = fields[list(histograms)].to_dataarray().max("variable")
    scale = density_scale([tallest])
    panel.set_yscale("asinh", linear_width=scale.norm.linear_width)
    panel.set_yticks(scale.ticks, [f"{tick:.3g}" for tick in scale.ticks])
    panel.minorticks_off()
    top = 1.1 * float(tallest.max()) or 1
    panel.set(xlim=edges[[0, -1]], ylim=(0, top), xlabel="state", ylabel="density")
    handles, _ = panel.get_legend_handles_labels()
    figure.add_legend(handles, below=True)
    figure.add_caption(point_caption(point))

    def show_frame(frame: int) -> None:
        """Set the histograms and the title to the recorded frame with this index."""
        for name, histogram in histograms.items():
            histogram.set_data(fields[name][frame].values)
        panel.set_title(f"t = {float(fields['t'][frame]):.2f}", loc="left")

    show_frame(0)
    figure.show_frame = show_frame
    return figure


def _animate_plane(point: xr.Dataset) -> AnimatedFigure:
    """Draw the snapshots of a point whose states have several axes."""
    snapshots = PlaneSnapshots(point)
    # A few snapshots are shown more slowly, so that the GIF lasts about four seconds.
    rate = min(FRAMES_PER_SECOND, max(2, snapshots.count // 4))
    figure = AnimatedFigure(5.8, 5.2, snapshots.count, rate)
    panel = figure.subplots()
    snapshots.annotate(figure, [panel], snapshots.draw(panel, 0))

    def show_snapshot(snapshot: int) -> None:
        """Replace the panel's contents by the snapshot with this index."""
        panel.clear()
        snapshots.draw(panel, snapshot)
        panel.set(xlabel="$x_1$", ylabel="$x_2$")

    show_snapshot(0)
    figure.show_frame = show_snapshot
    return figure
