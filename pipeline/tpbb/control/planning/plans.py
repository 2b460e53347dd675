"""Open-loop plans: the leaders' drift Φ(y, t), linear in t between equally spaced knots."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr

from tpbb.control.controller import Composite, Solution
from tpbb.control.policy import MAX_NODES, Drift, FunctionDrift, Sample, TableDrift
from tpbb.errors import InputError
from tpbb.model.grid import Grid
from tpbb.model.region import Region
from tpbb.numerics.control_fields import ControlField, FieldScales
from tpbb.variables import PLANS_REGRET, REGRET

#: To plan again, the populations are measured on up to this many cells between two knots in y.
CELLS_PER_KNOT = 12
#: Without a boundary, the knots reach this share of the region's width beyond each of its ends.
MARGIN = 0.2
#: `to_xarray` shows a plan with several axes at this many points on each of two axes.
SHOWN_POINTS = 41


@dataclass(frozen=True, kw_only=True, eq=False)
class OpenLoopPlan(Solution, ABC):
    """What `tpbb.solve_feedback` returns for `optimal` and `mpc`."""

    #: The knots in t.
    times: np.ndarray = field(repr=False)
    #: Its cost on the reduced model that it was planned on.
    cost: float

    @abstractmethod
    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the plan's parameters at each time. The last knot's hold after it."""

    @abstractmethod
    def drift(self, time: float, steered: Sample) -> Drift:
        """Return the control at this time, for the steered population as it was measured."""

    @abstractmethod
    def joined(self, pieces: Sequence[tuple[Self, np.ndarray]]) -> Self:
        """Return a plan like this one that follows each of several plans at its own times."""

    @abstractmethod
    def to_xarray(self) -> xr.Dataset:
        """Return the planned drift as the variable `control`."""

    def covering(self, region: Region) -> Self:
        """Return this plan on knots that cover a region. A plan without knots covers any."""
        return self

    def policy_grid(self, *, fine: bool) -> Grid | None:
        """Return the grid on which a policy should see the populations, if there is one.

        A fine one is needed to plan again from them.
        """
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class LinePlan(OpenLoopPlan):
    """A plan on a line, which is bilinear between knots in t and in y."""

    stored_as = "open_loop"

    #: The knots in y.
    grid: Grid
    #: Φ over (knot in t, knot in y).
    control: np.ndarray = field(repr=False)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return Φ at the knots in y, for each time."""
        return _interpolate(self.control, self.times, times)

    def drift(self, time: float, steered: Sample) -> Drift:
        """Return Φ at this time, as a table over the knots in y."""
        return TableDrift(self.grid, self.at(np.array([time]))[0])

    def joined(self, pieces: Sequence[tuple[Self, np.ndarray]]) -> Self:
        """Return a plan on the same knots in y that follows each piece's plan at its times."""
        return dataclasses.replace(
            self,
            times=np.concatenate([times for _, times in pieces]),
            control=np.concatenate([plan.at(times) for plan, times in pieces]),
        )

    def covering(self, region: Region) -> Self:
        """Return this plan itself if its knots in y cover the region, or else on wider ones."""
        low, high = region.interval
        if self.grid.low <= low and high <= self.grid.high:
            return self
        margin = MARGIN * region.width
        low, high = min(self.grid.low, low - margin), max(self.grid.high, high + margin)
        grid = Grid(float(low), float(high), self.grid.points)
        control = [np.interp(grid.nodes, self.grid.nodes, row) for row in self.control]
        return dataclasses.replace(self, grid=grid, control=np.array(control))

    def policy_grid(self, *, fine: bool) -> Grid:
        """Return the knots in y, or a finer grid on them for measuring the populations."""
        most_cells = (MAX_NODES - 1) // (self.grid.points - 1)
        return self.grid.refined(min(CELLS_PER_KNOT, most_cells) if fine else 1)

    def to_xarray(self) -> xr.Dataset:
        """Return the planned drift as `control`, over t and y."""
        return xr.Dataset(
            {"control": (("t", "y"), self.control, {"long_name": "planned drift Φ"})},
            {"t": self.times, "y": self.grid.nodes},
            {"key": self.key, "cost": self.cost},
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldPlan(OpenLoopPlan):
    """A plan with several axes, which at each time is a `ControlField` about the leaders' mean."""

    stored_as = "field_plan"

    #: Over (knot in t, axis, term).
    coefficients: np.ndarray = field(repr=False)
    #: The leaders' mean as it was planned, at equally spaced times from the first to the last.
    centres: np.ndarray = field(repr=False)
    #: The four numbers of the field's `FieldScales`.
    frame: np.ndarray = field(repr=False)
    #: The interval on which `to_xarray` shows the plan.
    domain: np.ndarray = field(repr=False)
    #: The lowest and the highest corner of the box that it was planned in. Plans of release 0.2.0
    #: lack it, and were planned in the domain.
    region: np.ndarray | None = field(default=None, repr=False)
    #: Leaders who stray this far from the fence's centre would run away. It may be infinite.
    fence: float
    fence_centre: np.ndarray | float = field(default=0.0, repr=False)

    @property
    def dimension(self) -> int:
        """The number of axes of the states that it was planned for."""
        return int(self.centres.shape[1])

    @property
    def planned_region(self) -> Region:
        """The box that the plan was made in."""
        corners = self.region
        if corners is None:
            corners = np.outer(self.domain, np.ones(self.dimension))
        return Region.around(corners.tolist())

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the field's coefficients at each time."""
        return _interpolate(self.coefficients, self.times, times)

    def centres_at(self, times: np.ndarray) -> np.ndarray:
        """Return the leaders' planned mean at each time."""
        return _interpolate(self.centres, self.times, times)

    def field_at(self, time: float) -> ControlField:
        """Return the control at one time, about the leaders' planned mean."""
        times = np.array([time])
        scales = FieldScales(*self.frame.tolist())
        return ControlField(self.at(times)[0], self.centres_at(times)[0], scales)

    def drift(self, time: float, steered: Sample) -> Drift:
        """Return the field at this time, about the leaders' measured mean and within the fence."""
        about_true_mean = self.field_at(time)._replace(centre=steered.mean)
        return FunctionDrift(functools.partial(self._fenced, about_true_mean))

    def _fenced(self, control_field: ControlField, states: np.ndarray) -> np.ndarray:
        """Return the field's values, but turn back the leaders who have strayed beyond the fence.

        The plan itself can't see them, since its few particles have no tails.
        """
        controls = control_field(states)
        if self.fence == np.inf:
            return controls
        unit, _, low, high = control_field.scales
        offsets = states - np.float32(self.fence_centre)
        distances = np.sqrt(np.einsum("ik,ik->i", offsets, offsets))
        strays = np.flatnonzero(distances > self.fence)
        inwards = -offsets[strays] / np.abs(offsets[strays]).max(axis=1, keepdims=True)
        homeward = (max(-low, high) * inwards).clip(low, high)
        share = ((distances[strays] - self.fence) / (unit / 2)).clip(max=1)[:, None]
        controls[strays] += share * (homeward - controls[strays])
        return controls

    def joined(self, pieces: Sequence[tuple[Self, np.ndarray]]) -> Self:
        """Return a plan that follows each piece's plan at its times, within the widest fence."""
        return dataclasses.replace(
            self,
            times=np.concatenate([times for _, times in pieces]),
            coefficients=np.concatenate([plan.at(times) for plan, times in pieces]),
            centres=np.concatenate([plan.centres_at(times) for plan, times in pieces]),
            fence=max(plan.fence for plan, _ in pieces),
        )

    def to_xarray(self) -> xr.Dataset:
        """Return `control` over t, y1, y2 and axis. Further axes are at the leaders' mean."""
        nodes = np.linspace(self.domain[0], self.domain[1], SHOWN_POINTS)
        planes = []
        for time in self.times:
            control_field = self.field_at(time)
            points = np.tile(control_field.centre, (nodes.size, nodes.size, 1))
            points[..., 0] = nodes[:, None]
            points[..., 1] = nodes
            planes.append(control_field(points.reshape(nodes.size**2, -1)).reshape(points.shape))
        axes = np.arange(1, self.dimension + 1)
        return xr.Dataset(
            {"control": (("t", "y1", "y2", "axis"), planes, {"long_name": "planned drift Φ"})},
            {"t": self.times, "y1": nodes, "y2": nodes, "axis": axes},
            {"key": self.key, "cost": self.cost},
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class GamePlans(Composite):
    """A plan for the leaders and one for each rival who plans, as `parts` by their names.

    They are an equilibrium only as far as their `regrets` are small.
    """

    stored_as = "game"

    #: For each side, the share of its planned cost that it could still save alone.
    regrets: dict[str, float]

    def plan_of(self, name: str) -> OpenLoopPlan:
        """Return the plan of the side that steers the population with this name."""
        plan = self.parts.get(name)
        if not isinstance(plan, OpenLoopPlan):
            raise InputError(f"these plans were made for a game without {name}")
        return plan

    def variables(self) -> dict[str, float]:
        """Return the leaders' `regret`, each rival's `regret_NAME`, and the largest of them."""
        regrets = {_for_side(REGRET, name): regret for name, regret in self.regrets.items()}
        return regrets | {PLANS_REGRET: max(regrets.values())}

    def to_xarray(self) -> xr.Dataset:
        """Return the leaders' planned drift as `control`, and each rival's as `control_NAME`."""
        controls = {}
        costs = {}
        for name in self.parts:
            plan = self.plan_of(name)
            controls[_for_side("control", name)] = plan.to_xarray()["control"]
            costs[_for_side("cost", name)] = plan.cost
        merged = xr.merge([controls], join="outer")
        return merged.assign_attrs(key=self.key, **costs, **self.variables())


def _for_side(variable: str, name: str) -> str:
    """Return a variable's name for one side. The leaders' has no suffix."""
    return variable if name == "leaders" else f"{variable}_{name}"


def _interpolate(values: np.ndarray, span: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate values that are equally spaced in time, from the first to the last of `span`."""
    cell, fraction = Grid(span[0], span[-1], len(values)).locate(times)
    rise = values[cell + 1] - values[cell]
    return np.asarray(values[cell] + (fraction * rise.T).T)
