"""The corrections that have changed results, and the runs that each of them changes.

A correction goes into the keys of those runs only. Stored runs that it changes are thus never
reused, and all others are. A stored point notes, as `numerics`, the newest correction that it has
had. That is how a sweep tells which of its runs are retired.
"""

import fnmatch
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from tpbb.control import has_unplayed_game
from tpbb.engines.mean_field import has_slice_across_gap
from tpbb.model.atoms import CONTINUOUS_SHAPES
from tpbb.model.scenario import BaseScenario
from tpbb.user.functions import UserFunction

#: The values of `numerics`, from the oldest to the newest. The first has had no correction.
NUMERICS = ("1.1", "2", "3")
#: The releases that lack some correction, each with the newest value of `numerics` that it knows.
#: Only they can have stored runs that are now retired.
EARLIER_RELEASES = frozendict({"0.1.0": "1.1", "0.2.0": "1.1", "0.3.0": "2"})
#: Stands for any user's function among a correction's controllers.
FUNCTION = "function"
#: The fingerprint of the made-up answers that stand for a stored point's survey.
PLACEHOLDER_SURVEY = "placeholder"
#: A condition without `condition_keys` reads no key that begins with one of these.
DEFAULT_UNREAD_PREFIXES = (
    "kernel.",
    "control.",
    "cost.a_",
    "cost.gamma",
    "record.",
    "epsilon",
    "dt",
    "design.",
    "uncertain.",
    "seed",
)

type SweepValues = Mapping[str, Collection[Any]]


class Correction(NamedTuple):
    """A change to the results of some runs."""

    #: What it adds to their keys.
    name: str
    #: The value of `numerics` that brought it.
    numerics: str
    #: What was wrong before it, for a warning.
    fault: str
    #: The engines and the controllers that it concerns. None means all of them.
    engines: Collection[str] | None = None
    controllers: Collection[str] | None = None
    #: Whether it changes a scenario with such an engine and controller. Of a mass, it may read only
    #: how that compares with 0 and with the paper's 0.5.
    condition: Callable[[BaseScenario], bool] = lambda scenario: True
    #: Glob patterns of the other keys that `condition` reads. Stored points that agree in them are
    #: judged together. None stands for all keys outside `DEFAULT_UNREAD_PREFIXES`.
    condition_keys: tuple[str, ...] | None = None
    #: A quick test that rules out a whole stored sweep, given all values of each of its keys.
    may_concern_sweep: Callable[[SweepValues], bool] = lambda values: True

    def reads_key(self, key: str) -> bool:
        if self.condition_keys is None:
            return not key.startswith(DEFAULT_UNREAD_PREFIXES)
        return any(fnmatch.fnmatchcase(key, pattern) for pattern in self.condition_keys)

    def concerns(self, engine: str, controller: str) -> bool:
        """Tell whether it can change a run with this engine and this controller."""
        if self.engines is not None and engine not in self.engines:
            return False
        return self.controllers is None or controller in self.controllers


def _may_have_had_a_particle_in_a_gap(scenario: BaseScenario) -> bool:
    """Tell whether slices of equal mass can have put a particle where the law has nobody."""
    # A stored point doesn't show its survey's answers. Unless they are spread, they have gaps.
    surveys = [law for _, law in scenario.system.laws if law.kind == "file"]
    if scenario.dimension == 1 and not all(law.spread for law in surveys):
        return True
    return has_slice_across_gap(scenario)


def _is_sampled_in_other_units(scenario: BaseScenario) -> bool:
    """Tell whether a feedback is found without a grid, for a model that fills little of [−1, 1]."""
    is_sampled = scenario.controller == "binary" or scenario.dimension > 1
    return is_sampled and scenario.working_interval != scenario.domain


def _has_drift_outside_bounds(scenario: BaseScenario) -> bool:
    """Tell whether 2ρL·φ can leave the control set, where φ lies in that set."""
    gain = 2 * scenario.leaders.mass
    low, high = scenario.player.bounds
    return gain > 0 and (gain * low < low or gain * high > high)


def _has_function_for_each_agent(scenario: BaseScenario) -> bool:
    """Tell whether some side's own function steers each of its agents separately."""
    return any(
        isinstance(side.controller, UserFunction)
        and side.steered_population.mass
        and not side.broadcasts_control
        for side in (scenario, *scenario.rivals)
    )


def _has_ties(scenario: BaseScenario) -> bool:
    """Tell whether particles start a radius apart. A stored point's survey can't show that."""
    if not scenario.stepping.widen_tied_radii(scenario):
        return False
    surveys = [law for _, law in scenario.system.laws if law.kind == "file"]
    return all(law.opinions.fingerprint != PLACEHOLDER_SURVEY for law in surveys)


def _may_have_ties(values: SweepValues) -> bool:
    has_atoms = "mean_field" in values["engine"] or "point" in _collect_values(values, "*.kind")
    return has_atoms and not _collect_values(values, "*.name") <= CONTINUOUS_SHAPES


def _collect_values(values: SweepValues, pattern: str) -> set[Any]:
    """Return all values that a sweep has set for the keys that match a glob pattern."""
    return set().union(*(values[key] for key in fnmatch.filter(values, pattern))) - {None}


CORRECTIONS = (
    Correction(
        name="control as a drift",
        numerics="2",
        fault="DSMC applied the control in kicks, which spread light leaders",
        engines={"dsmc"},
        controllers={"optimal", "mpc", "bellman_weighted", FUNCTION},
        condition=lambda scenario: scenario.leaders.mass > 0,
    ),
    Correction(
        name="slices end at gaps",
        numerics="2",
        fault="mean_field put a particle in each gap of an initial law",
        engines={"mean_field"},
        condition=_may_have_had_a_particle_in_a_gap,
    ),
    Correction(
        name="plans in the model's units",
        numerics="2",
        fault="plans took their scales from [−1, 1], and ended at 9/λ",
        controllers={"optimal", "mpc"},
    ),
    Correction(
        name="cells across the model",
        numerics="2",
        fault="fokker_planck spread its cells over [−1, 1], though the model fills little of that",
        engines={"fokker_planck"},
        condition=lambda scenario: scenario.working_interval != scenario.domain,
    ),
    Correction(
        name="fits in the model's units",
        numerics="2",
        fault="a feedback without a grid took a length from [−1, 1], and not from the model",
        controllers={"binary", "riccati", "instantaneous"},
        condition=_is_sampled_in_other_units,
    ),
    Correction(
        name="seeded controllers",
        numerics="2",
        fault="a controller's random numbers had no seed",
        controllers={FUNCTION},
        condition=lambda scenario: scenario.controller.may_draw,
    ),
    Correction(
        name="feedback within bounds",
        numerics="3",
        fault="the drift of the paper's feedback could leave [control.low, control.high]",
        controllers={"bellman", "riccati", "instantaneous", "binary"},
        condition=_has_drift_outside_bounds,
        condition_keys=("control.low", "control.high"),
    ),
    Correction(
        name="a function steers each agent",
        numerics="3",
        fault="engine=agents gave all agents the mean of a user's controller",
        engines={"agents"},
        condition=_has_function_for_each_agent,
        condition_keys=("control.broadcast", "others.*.controller"),
    ),
    Correction(
        name="ties interact",
        numerics="3",
        fault="rounding decided whether particles that start a radius apart interact",
        condition=_has_ties,
        condition_keys=(
            "kernel.*",
            "followers.*",
            "leaders.*",
            "others.*",
            "boundary.*",
            "dimension",
            "mean_field.*",
            "refinement",
        ),
        may_concern_sweep=_may_have_ties,
    ),
    Correction(
        name="regrets of played plans",
        numerics="3",
        fault="the regrets were those of plans that the leaders didn't play",
        condition=has_unplayed_game,
        condition_keys=("*",),
        may_concern_sweep=lambda values: "optimal" in _collect_values(values, "*.controller"),
    ),
)


def corrections_of(scenario: BaseScenario) -> list[Correction]:
    """List the corrections that change this scenario's runs."""
    is_function = isinstance(scenario.controller, UserFunction)
    controller = FUNCTION if is_function else scenario.controller
    return [
        correction
        for correction in CORRECTIONS
        if correction.concerns(scenario.engine, controller) and correction.condition(scenario)
    ]


def numerics_of(scenario: BaseScenario) -> str:
    """Return the value of `numerics` that this release stores with the scenario's point."""
    labels = [correction.numerics for correction in corrections_of(scenario)]
    return max(labels, key=age_rank, default=NUMERICS[0])


def is_older(numerics: str, other: str) -> bool:
    """Tell whether the first value of `numerics` came before the second."""
    return age_rank(numerics) < age_rank(other)


def age_rank(numerics: str) -> int:
    """Rank a value of `numerics` from the oldest. An unknown one is a later release's."""
    return NUMERICS.index(numerics) if numerics in NUMERICS else len(NUMERICS)
