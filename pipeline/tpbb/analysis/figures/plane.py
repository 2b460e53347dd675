"""The first two axes at a few times: the crowd, with the others and their controls on top."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import AsinhNorm
from matplotlib.lines import Line2D
from scipy.ndimage import binary_closing

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.series import without_padding
from tpbb.analysis.dataset.settings import state_dimensions
from tpbb.analysis.figures.sides import Side, sides_of
from tpbb.analysis.figures.spacetime import (
    density_titles,
    finished_replicas,
    mean_fields,
    point_caption,
)
from tpbb.analysis.figures.style import (
    COLOURS,
    DENSITY_COLOURS,
    StyledFigure,
    panel_grid,
)

MAX_PANELS = 6
#: An outline holds this share of its population.
OUTLINED_SHARE = 0.95
#: The plane is cut into about so many squares across, and each may get one arrow for the control.
ARROWS_ACROSS = 11
#: A square gets an arrow only if it holds more than this share of the leaders.
LEAST_ARROW_SHARE = 0.01
#: The longest arrow spans this part of a panel.
_LONGEST_ARROW = 0.14
#: An arrow that is shorter than this part of the longest is left out.
_SHORTEST_ARROW = 0.03
#: The colours that differ most from the densities' and the target's.
_OUTLINE_COLOURS = (COLOURS[0], COLOURS[5], COLOURS[3], COLOURS[6])
_TARGET_MARK: dict[str, Any] = {"ms": 8, "mew": 1.3, "ls": "", "zorder": 4}
#: The name of the whole crowd's joint density among a point's mean fields.
_CROWD = "crowd_density"


class _Arrows(NamedTuple):
    """_Arrows holds the positions (x, y) and the controls (u, v) of one side's arrows.

    Each array has the snapshots first, and is NaN where there is no arrow.
    """

    x: np.ndarray
    y: np.ndarray
    u: np.ndarray
    v: np.ndarray

    @property
    def longest(self) -> float:
        """The size of the strongest control in any snapshot."""
        return float(np.nan_to_num(np.hypot(self.u, self.v)).max())


class PlaneSnapshots:
    """PlaneSnapshots draws one point's snapshots of the plane, averaged over finished replicas.

    The crowd's density is shown in colour, and every other population as an outline. So is each
    class, if the crowd has several. The controls are arrows. All snapshots have the same scales.
    """

    def __init__(self, point: xr.Dataset) -> None:
        self._point = point
        populations = [name.removeprefix("density_") for name in density_titles(point)]
        crowd = Crowd(finished_replicas(point))
        members = list(crowd.shares)
        self._crowd_name = members[0] if len(members) == 1 else "the crowd"
        self._classes = members if len(members) > 1 else []
        outlined = [name for name in populations if name not in members] + self._classes
        self._outline_colours = dict(zip(outlined, itertools.cycle(_OUTLINE_COLOURS)))
        self._fields = _mean_joint_fields(point, crowd, outlined)
        self._sides = sides_of(point)
        #: Each side's arrows, by the population that it steers.
        self._arrows = {"leaders": _control_arrows(self._fields)}
        for rival in self._sides[1:]:
            if rival.control:
                self._arrows[rival.population] = _rival_arrows(point, rival, self._fields)

        crowd_density = self._fields[_CROWD]
        self._highest_density = float(crowd_density.max()) or 1.0
        # The colour scale is linear up to the level of a spread-out crowd, and logarithmic above.
        self._spread_density = float(crowd_density.mean()) or 1.0
        self._strongest_control = max(arrows.longest for arrows in self._arrows.values())

    @property
    def count(self) -> int:
        """The number of snapshots that the point has recorded."""
        return self._fields.sizes["snapshot"]

    def share_scales(self, others: Iterable[PlaneSnapshots]) -> None:
        """Widen the scales of colours and arrows to cover other points, so that figures compare."""
        for other in others:
            self._highest_density = max(self._highest_density, other._highest_density)
            self._spread_density = max(self._spread_density, other._spread_density)
            self._strongest_control = max(self._strongest_control, other._strongest_control)

    def draw(self, panel: Any, snapshot: int) -> Any:
        """Draw the snapshot with this index into a panel, and return the mesh of the crowd."""
        fields = self._fields.isel(snapshot=snapshot)
        centres = fields["x1"].values
        mesh = panel.pcolormesh(
            centres,
            centres,
            fields[_CROWD].T,
            cmap=DENSITY_COLOURS,
            norm=AsinhNorm(self._spread_density, vmin=0, vmax=self._highest_density),
            rasterized=True,
        )
        for population, colour in self._outline_colours.items():
            density = fields[f"joint_{population}"].values.T
            # Shading a class would falsify the colours of the crowd's density.
            _draw_outline(panel, centres, density, colour, shaded=population not in self._classes)
        for population in self._arrows:
            self._draw_arrows(panel, population, snapshot, np.ptp(centres))
        for side in self._sides:
            panel.plot(*side.target[:2], **self._target_mark(side))
        panel.set(aspect="equal", title=f"$t$ = {float(fields['snapshot']):.3g}")
        return mesh

    def _colour_of(self, population: str) -> str:
        """Return the colour of a side's arrows: black for the leaders, and else its outline's."""
        return "k" if population == "leaders" else self._outline_colours.get(population, "k")

    def _target_mark(self, side: Side) -> dict[str, Any]:
        """Return the keywords with which matplotlib marks a side's target."""
        mark = _TARGET_MARK | {"label": side.target_line["label"]}
        if side.population == "leaders":
            return mark | {"marker": "+", "color": side.target_line["color"]}
        return mark | {"marker": "x", "ms": 6, "color": self._colour_of(side.population)}

    def _draw_arrows(self, panel: Any, population: str, snapshot: int, panel_width: float) -> None:
        """Draw one side's control in one snapshot as arrows, without those too short to see."""
        x, y, u, v = (component[snapshot].ravel() for component in self._arrows[population])
        lengths = np.hypot(np.nan_to_num(u), np.nan_to_num(v))
        shown = lengths > _SHORTEST_ARROW * self._strongest_control
        if shown.any():
            panel.quiver(
                x[shown],
                y[shown],
                u[shown],
                v[shown],
                angles="xy",
                scale_units="xy",
                scale=self._strongest_control / (_LONGEST_ARROW * panel_width),
                width=0.008,
                color=self._colour_of(population),
                zorder=3,
            )

    def annotate(self, figure: StyledFigure, panels: list[Any], mesh: Any) -> None:
        """Add the colour bar for a `mesh` that `draw` has returned, the legend and the caption."""
        powers_of_ten = 10.0 ** np.arange(-3, 6)
        ticks = [tick for tick in powers_of_ten if self._spread_density <= tick]
        ticks = [tick for tick in ticks if tick <= self._highest_density]
        bar = figure.colorbar(
            mesh,
            ax=panels,
            ticks=[0, *ticks],
            format="{x:g}",
            label=f"density of {self._crowd_name}",
            shrink=0.8,
            pad=0.02,
        )
        bar.minorticks_off()
        figure.add_legend(self._legend_handles(), below=True)
        caption = point_caption(self._point)
        dimension = int(state_dimensions(self._point))
        if dimension > 2:
            caption += f"\nthe first 2 of {dimension} axes"
        figure.add_caption(caption)

    def _legend_handles(self) -> list[Line2D]:
        """Return the legend's entries: each outline, each control, and each target."""
        handles = [
            Line2D([], [], color=colour, label=f"{OUTLINED_SHARE:.0%} of {population}")
            for population, colour in self._outline_colours.items()
        ]
        for population, arrows in self._arrows.items():
            if arrows.longest:
                control = (
                    r"control $\Phi$" if population == "leaders" else f"control of {population}"
                )
                label = f"{control}, up to {arrows.longest:.2g}"
                colour = self._colour_of(population)
                arrow = Line2D([], [], ls="", c=colour, marker=r"$\rightarrow$", ms=12, label=label)
                handles.append(arrow)
        handles += [Line2D([], [], **self._target_mark(side)) for side in self._sides]
        return handles


def _mean_joint_fields(point: xr.Dataset, crowd: Crowd, populations: Sequence[str]) -> xr.Dataset:
    """Average a point's joint densities, and its leaders' control flux, over finished replicas.

    The flux, `x1_flux` and `x2_flux`, is the control times the leaders' density. It can be averaged
    where the control can't, which is NaN in bins without leaders.
    """
    runs = finished_replicas(point)
    fields = runs[[f"joint_{name}" for name in {*populations, "leaders"}]]
    fields[_CROWD] = crowd.density("joint")
    for axis in ("x1", "x2"):
        fields[f"{axis}_flux"] = runs[f"control_{axis}"].fillna(0) * runs["joint_leaders"]
    return without_padding(fields.mean("replica", skipna=False).compute(), "joint_leaders")


def _control_arrows(fields: xr.Dataset) -> _Arrows:
    """Group the bins into squares, and return the leaders' mean position and control in each."""
    bins_per_side = math.ceil(fields.sizes["x1"] / ARROWS_ACROSS)

    def sum_in_squares(field: xr.DataArray) -> xr.DataArray:
        """Sum a field over (x1, x2) within each square of bins."""
        unlabelled = field.drop_vars(["x1", "x2"])
        squares = unlabelled.coarsen(x1=bins_per_side, x2=bins_per_side, boundary="pad")
        return squares.reduce(np.nansum)

    leaders = fields["joint_leaders"]
    mass = sum_in_squares(leaders)
    mass = mass.where(mass > LEAST_ARROW_SHARE * mass.sum(["x1", "x2"]))
    return _Arrows(
        x=(sum_in_squares(leaders * fields["x1"]) / mass).values,
        y=(sum_in_squares(leaders * fields["x2"]) / mass).values,
        u=(sum_in_squares(fields["x1_flux"]) / mass).values,
        v=(sum_in_squares(fields["x2_flux"]) / mass).values,
    )


def _rival_arrows(point: xr.Dataset, rival: Side, joint_fields: xr.Dataset) -> _Arrows:
    """Return one arrow in each snapshot: a rival's control at its own mean, in the nearest frame.

    Runs record a rival's control only along each axis through that mean.
    """
    frames = mean_fields(point).sel(t=joint_fields["snapshot"].values, method="nearest")
    means = frames[f"mean_{rival.population}"].transpose("axis", "t").values[:2]
    controls = frames[rival.control].transpose("axis", "t", "x").values[:2]
    at_mean = np.vectorize(np.interp, signature="(),(x),(x)->()")
    return _Arrows(*means, *at_mean(means, frames["x"].values, controls))


def _draw_outline(
    panel: Any, centres: np.ndarray, density: np.ndarray, colour: str, *, shaded: bool
) -> None:
    """Outline the densest bins, which together hold `OUTLINED_SHARE` of a population."""
    if not density.any():
        return
    descending = np.sort(density.ravel())[::-1]
    level = descending[np.searchsorted(descending.cumsum(), OUTLINED_SHARE * descending.sum())]
    # Closing fills the holes that sampling leaves. The padding keeps it from eroding the edges.
    padded = binary_closing(np.pad(density >= level, 1), np.ones((3, 3)))
    inside = padded[1:-1, 1:-1].astype(float)
    if shaded:
        panel.contourf(centres, centres, inside, [0.5, 2], colors=[colour], alpha=0.25)
    panel.contour(centres, centres, inside, [0.5], colors=[colour], linewidths=1)


def plane_figure(snapshots: PlaneSnapshots) -> StyledFigure:
    """Draw a few of one point's snapshots of the plane, each in a panel of its own."""
    shown = _snapshots_to_show(snapshots.count)
    figure, panels = panel_grid(shown.size, (2.35, 2.45), sharex=True, sharey=True)
    meshes = [snapshots.draw(panel, index) for panel, index in zip(panels, shown, strict=True)]
    figure.share_x_label("$x_1$")
    figure.share_y_label("$x_2$")
    snapshots.annotate(figure, panels, meshes[0])
    return figure


def _snapshots_to_show(count: int) -> np.ndarray:
    """Return up to `MAX_PANELS` distinct indices of `count` snapshots, from the first to the last.

    Their gaps grow, since more happens early in a run.
    """
    panels = np.arange(min(MAX_PANELS, count))
    skipped = count - panels.size
    progress = panels / max(panels[-1], 1)
    return panels + np.round(skipped * progress**2).astype(int)
