"""The `bellman` settings: the grid of a feedback map, and how accurately the map is solved."""

import math
from dataclasses import dataclass

from tpbb.model.grid import SLACK, Grid, Interval, shared_grid
from tpbb.model.kernels import extremes
from tpbb.model.scenario import BaseScenario
from tpbb.model.units import FEWEST_BINS, describe_model
from tpbb.settings import Settings, count, number, one_of, position, setting

MAX_POINTS = 161
DEFAULT_SPACING = 0.05


@dataclass(frozen=True, kw_only=True)
class Bellman(Settings):
    """The grid of a feedback map, and how accurately the Bellman equation is solved on it.

    Examples
    --------
    >>> coarse = tpbb.Scenario(bellman=tpbb.Bellman(points=9, order=1))
    >>> tpbb.solve_feedback(coarse).to_xarray()["feedback"].shape
    (9, 9, 9, 9)
    """

    points: int | None = setting(
        None,
        count(at_least=3, at_most=MAX_POINTS),
        "The points on each of a map's four axes. By default they are 0.05 apart.",
    )
    low: float | None = setting(
        None, position, "The lower end of the map's box. By default the domain's."
    )
    high: float | None = setting(
        None, position, "The upper end of the map's box. By default the domain's."
    )
    order: int | str = setting(
        "auto",
        one_of([1, 2, "auto"]),
        "The scheme's order. 1 is the paper's, and auto takes 2 where that converges.",
    )
    tolerance: float = setting(
        1e-4, number(above=0, at_most=0.5), "The certified error, relative to the largest value."
    )

    def box(self, domain: Interval) -> Interval:
        """Return the interval that each axis of a map spans. Unset ends are the domain's."""
        low = domain[0] if self.low is None else self.low
        high = domain[1] if self.high is None else self.high
        return low, high

    def grid(self, domain: Interval) -> Grid:
        """Return the grid on the box, with the default spacing unless `points` is set."""
        low, high = self.box(domain)
        points = self.points or max(3, round((high - low) / DEFAULT_SPACING) + 1)
        return shared_grid(low, high, points)


def map_box(scenario: BaseScenario) -> Interval:
    """Return the interval to which the binary problem's states are clamped."""
    return scenario.bellman.box(scenario.domain)


def map_grid(scenario: BaseScenario) -> Grid:
    """Return the grid of the scenario's feedback map.

    At order 1 the leaders come to rest on a node, so the default grid is shifted to have one on
    the target. It isn't shifted to where a kernel or the loss is not finite.
    """
    settings: Bellman = scenario.bellman
    grid = settings.grid(scenario.domain)
    if not (settings.points is None and settings.low is None and settings.high is None):
        return grid
    shifted = _with_node_on(scenario.cost.target, grid)
    return shifted if shifted is grid or _is_finite_on(scenario, shifted) else grid


def _with_node_on(target: float, grid: Grid) -> Grid:
    """Shift a grid so that a node lies on the target, and add a node to cover the same box."""
    place = (target - grid.low) / grid.spacing
    is_on_node = abs(place - round(place)) < SLACK
    if is_on_node or not 0 < place < grid.points - 1 or grid.points >= MAX_POINTS:
        return grid
    low = target - math.ceil(place) * grid.spacing
    high = low + grid.points * grid.spacing
    return shared_grid(round(low, 12), round(high, 12), grid.points + 1)


def _is_finite_on(scenario: BaseScenario, grid: Grid) -> bool:
    """Tell whether the paper's three kernels and the loss are finite all over a grid."""
    kernels = scenario.kernel.by_pair().values()
    values = [extremes(kernel, (grid.low, grid.high))[1].value for kernel in kernels]
    if loss := scenario.cost.user_loss:
        values += loss(grid.nodes, 0, scenario.cost.target).tolist()
    return all(map(math.isfinite, values))


def box_warnings(
    scenario: BaseScenario, what: str, resolution: float, *, has_points: bool = False
) -> list[str]:
    """Warn if the default Bellman box leaves a controller too coarse for the model.

    `what` names the controller's part that spans the box, and `resolution` is the shortest length
    that it resolves. `has_points` says that `bellman.points` can refine that part too.
    """
    if scenario.bellman.low is not None or scenario.bellman.high is not None:
        return []
    if scenario.region.width >= FEWEST_BINS * resolution:
        return []
    low, high = map_box(scenario)
    ending = ", and bellman.points." if has_points else "."
    return [
        f"{what} of controller={scenario.controller} spans [{low:g}, {high:g}] by default, and is "
        f"too coarse for {describe_model(scenario)}. Set bellman.low and bellman.high around it"
        + ending
    ]
