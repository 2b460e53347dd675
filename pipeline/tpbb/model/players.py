"""Who controls what, to which end, and within which bounds."""

from dataclasses import dataclass

import numpy as np

from tpbb.model.cost import Cost
from tpbb.model.populations import MAX_SAMPLES
from tpbb.settings import (
    Label,
    Named,
    Settings,
    check_interval,
    count,
    flag,
    parse_bound,
    real,
    setting,
    subgroup,
)


@dataclass(frozen=True, kw_only=True)
class Control(Settings):
    """The control set U = [low, high] of the leaders, and what their controller is given.

    Examples
    --------
    >>> gentle = tpbb.Control(low=-0.5, high=0.5)
    >>> tpbb.Scenario(control=gentle).control.high
    0.5
    """

    low: float = setting(-1.0, parse_bound, "The lowest control on each axis, or -inf.")
    high: float = setting(1.0, parse_bound, "The highest control on each axis, or inf.")
    samples: int | None = setting(
        None,
        count(at_least=1, at_most=MAX_SAMPLES),
        "σ_s, the followers that dsmc draws for the control at each step. By default all count.",
        label=Label("sampled followers", r"$\sigma_s$"),
    )
    broadcast: bool | None = setting(
        None,
        flag,
        "Under agents, whether all leaders get the mean of Φ. By default only for built-in "
        "controllers.",
    )
    params: Named = subgroup(Named(template=real), "A parameter of your own controller.")

    def _check(self) -> None:
        """Refuse an empty control set."""
        check_interval(self.low, self.high)


@dataclass(frozen=True, kw_only=True)
class Player:
    """A side that steers one population, in order to move a crowd at the least cost.

    The first player steers the leaders, and each rival is a further one. Planners, engines and the
    recorder learn from the player which population is which. Populations are given by their places
    in `System.populations`.
    """

    #: The population that gets the control as a drift, and whose distance `cost.a_l` weighs.
    steered: int
    #: Each population's share of the crowd, whose mean loss `cost.a_f` weighs.
    crowd_shares: tuple[float, ...]
    #: The cost as it counts: a crowd without mass has no weight in it.
    cost: Cost
    #: The lowest and the highest control on each axis.
    bounds: tuple[float, float]

    @property
    def is_bounded(self) -> bool:
        """Whether both ends of the control set are finite."""
        return bool(np.isfinite(self.bounds).all())

    def scale_bounds(self, gain: float) -> tuple[float, float]:
        """Return the range of the drift gain·u for u in U, once that is clipped to U."""
        low, high = np.clip(np.multiply(gain, self.bounds), *self.bounds).tolist()
        return low, high

    @property
    def crowd(self) -> list[int]:
        """The populations that have a share of the crowd."""
        return [index for index, share in enumerate(self.crowd_shares) if share]
