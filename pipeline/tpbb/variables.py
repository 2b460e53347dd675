"""The variables that every engine records, which become the variables of a sweep's dataset."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

#: The result of one run: each recorded variable's value, by its name.
Run = dict[str, Any]
#: Sweeps of the first release lack this variable. Their runs count as having 0.
TERMINAL = "cost_terminal"
SATURATION = "control_saturation"
#: A recorded variable with this prefix is a value at the end of the run, with one for each axis.
FINAL = "final_"
#: In a game, this is the share of their planned cost that the leaders could save by changing only
#: their own plan. A rival's is `regret_NAME`.
REGRET = "regret"
#: The largest regret of any side in the plans that were found, whether or not all are played.
PLANS_REGRET = "regret_of_plans"
#: Only points of release 0.4.0 or later have this key, and record the variables that came with it.
_KEY_SINCE_0_4 = "control.broadcast"
#: Plans with a larger regret than this are no equilibrium.
TOLERATED_REGRET = 0.01


class Variable(NamedTuple):
    """A Variable describes one recorded quantity: its dimensions within a run, name and type."""

    dims: tuple[str, ...]
    long_name: str
    #: Text is empty, and numbers are NaN, for runs that aren't done.
    dtype: str = "float64"

    @property
    def is_number(self) -> bool:
        """Whether the variable holds floats, and not text."""
        return self.dtype.startswith("float")

    @property
    def is_series(self) -> bool:
        """Whether the variable runs over time, and isn't just one value for each run or axis."""
        return self.dims not in ((), ("axis",))


#: The long name of each coordinate that is no parameter of the sweep.
COORDINATES = {
    "replica": "replica",
    "t": "time",
    "x": "state",
    "axis": "axis of the state",
    "r": "distance to the target",
    "snapshot": "time",
    "x1": "state on axis 1",
    "x2": "state on axis 2",
}
_JOINT = ("snapshot", "x1", "x2")

#: What every run records, with the dimensions that it has on a line.
VARIABLES = {
    "density_followers": Variable(("t", "x"), "density of followers", "float32"),
    "density_leaders": Variable(("t", "x"), "density of leaders", "float32"),
    "control": Variable(("t", "x"), "control drift Φ", "float32"),
    "mean_followers": Variable(("t",), "mean of followers"),
    "var_followers": Variable(("t",), "variance of followers"),
    "mean_leaders": Variable(("t",), "mean of leaders"),
    "var_leaders": Variable(("t",), "variance of leaders"),
    "cost": Variable((), "cost"),
    "cost_followers": Variable((), "followers' part of the cost"),
    "cost_leaders": Variable((), "leaders' part of the cost"),
    "cost_control": Variable((), "control's part of the cost"),
    TERMINAL: Variable((), "terminal part of the cost"),
    "tracking_followers": Variable((), "followers' tracking error, unweighted"),
    "tracking_leaders": Variable((), "leaders' tracking error, unweighted"),
    "control_effort": Variable((), "control effort, unweighted"),
    SATURATION: Variable((), "share of the leaders' time at a bound of the control"),
    "final_mean_followers": Variable((), "final mean of followers"),
    "final_var_followers": Variable((), "final variance of followers"),
    "final_mean_leaders": Variable((), "final mean of leaders"),
    "final_var_leaders": Variable((), "final variance of leaders"),
    "outside_box": Variable((), "share of look-ups outside the controller's grid"),
    "outside_histogram": Variable((), "largest share of a population outside the histogram"),
    "seconds": Variable((), "wall time of the run in seconds"),
    "map_key": Variable((), "key of the feedback map", "U24"),
    "map_error": Variable((), "certified relative error of the feedback map"),
    "map_order": Variable((), "order of the Bellman scheme used"),
}

#: What a sweep also has if the states of some point have several axes.
SPATIAL = {
    "joint_followers": Variable(_JOINT, "joint density of followers", "float32"),
    "joint_leaders": Variable(_JOINT, "joint density of leaders", "float32"),
    "control_x1": Variable(_JOINT, "leaders' mean control along axis 1", "float32"),
    "control_x2": Variable(_JOINT, "leaders' mean control along axis 2", "float32"),
    "distance_followers": Variable(("t", "r"), "followers' density of distance", "float32"),
    "distance_leaders": Variable(("t", "r"), "leaders' density of distance", "float32"),
}

#: Every dataset has these beside what the engines record.
STATUS = Variable((), "status of the run", "U7")
FAILURE_TEXT = Variable((), "why the run failed", "object")
CONFIG = Variable((), "full configuration as JSON", "object")

#: A share out of range above this is worth a warning.
OUTSIDE_WARNING = 1e-3
#: A further population records these, as the leaders do.
_POPULATION_PREFIXES = ("density", "mean", "var", "final_mean", "final_var", "joint")


def dimension_name(key: str) -> str:
    """Return a key's name in a dataset. That of "cost.terminal" must differ from the variable's."""
    name = key.replace(".", "_")
    return f"{name}_setting" if name == TERMINAL else name


def further_populations(keys: Iterable[str]) -> list[str]:
    """Return the sorted names of the populations that keys such as `others.NAME.mass` set up."""
    return sorted({key.split(".")[1] for key in keys if key.startswith("others.")})


def variables_of(
    settings: Mapping[str, Collection[Any]], dimension: int = 1
) -> dict[str, Variable]:
    """Return the variables of a sweep, given all values of each key and the highest dimension.

    With several axes, series and final values gain the dimension `axis`, and the `SPATIAL`
    variables are added. Each further population gets its own density and moments, and a rival
    also its cost and its control.
    """
    variables = dict(VARIABLES)
    if "cost.terminal" not in settings:
        del variables[TERMINAL]
    if _KEY_SINCE_0_4 not in settings:
        del variables[SATURATION]
    if dimension > 1:
        for name, variable in variables.items():
            if variable.dims or name.startswith(FINAL):
                dims = (*variable.dims[:1], "axis", *variable.dims[1:])
                variables[name] = variable._replace(dims=dims)
        variables |= SPATIAL
    for population in further_populations(settings):
        for prefix in _POPULATION_PREFIXES:
            of_leaders = variables.get(f"{prefix}_leaders")
            if of_leaders:
                long_name = of_leaders.long_name.replace("leaders", population)
                variables[f"{prefix}_{population}"] = of_leaders._replace(long_name=long_name)
        variables |= _rival_and_class_variables(population, settings, variables)
    return variables


def _rival_and_class_variables(
    name: str, settings: Mapping[str, Collection[Any]], usual: Mapping[str, Variable]
) -> dict[str, Variable]:
    """Return what a further population also records if it is a rival, or a class of the crowd.

    `usual` has the sweep's other variables, whose dimensions the new ones take. A population that
    plans at some point, or that the design takes for one that plans, brings the regrets of a game.
    """
    prefix = f"others.{name}."
    controllers = set(settings.get(f"{prefix}controller", ())) - {None, "none"}
    cost_keys = [key for key in settings if key.startswith(f"{prefix}cost.")]
    has_cost = any(value is not None for key in cost_keys for value in settings[key])
    variables = {}
    if controllers or has_cost:
        variables[f"cost_{name}"] = Variable((), f"cost of {name}")
        long_name = f"control drift of {name}"
        variables[f"control_{name}"] = usual["control"]._replace(long_name=long_name)
    believed_controllers = settings.get(f"design.{prefix}controller", ())
    if "optimal" in (*controllers, *believed_controllers):
        variables[REGRET] = Variable((), "share of their planned cost that the leaders could save")
        long_name = f"share of its planned cost that {name} could save"
        variables[f"{REGRET}_{name}"] = Variable((), long_name)
        if _KEY_SINCE_0_4 in settings:
            variables[PLANS_REGRET] = Variable((), "largest regret in the game's plans")
    is_class = True in settings.get(f"{prefix}crowd", ())
    if is_class and "distance_leaders" in usual:
        long_name = f"density of distance of {name}"
        variables[f"distance_{name}"] = usual["distance_leaders"]._replace(long_name=long_name)
    return variables


def axis_column(name: str, axis: int) -> str:
    """Return the name under which a stored run keeps one axis of a final value. Axes count from 1.

    The first axis has the plain name, as on a line, and the second of `name` is `name:2`.
    """
    return name if axis == 1 else f"{name}:{axis}"


def split(run: Run) -> tuple[Run, Run]:
    """Split a run's result into its single numbers and texts, and its series, to store them apart.

    A final value with several axes becomes one number for each axis.
    """
    numbers = {}
    series = {}
    for name, value in run.items():
        if not getattr(value, "ndim", 0):
            numbers[name] = value
        elif name.startswith(FINAL):
            for axis, number in enumerate(value.tolist(), 1):
                numbers[axis_column(name, axis)] = number
        else:
            series[name] = value
    return numbers, series


def range_warnings(outside_box: float, outside_histogram: float) -> list[str]:
    """Return a warning for each share that is too large, with the settings that would mend it.

    The shares are of the feedback's look-ups outside its grid, and of a population outside the
    recorded histogram.
    """
    messages = []
    if outside_box > OUTSIDE_WARNING:
        messages.append(
            f"Up to {outside_box:.1%} of the feedback's look-ups fell outside its grid and were "
            "clamped. Unless the controller is optimal or mpc, widen bellman.low and bellman.high."
        )
    if outside_histogram > OUTSIDE_WARNING:
        messages.append(
            f"Up to {outside_histogram:.1%} of a population lay outside the recorded densities. "
            "Widen record.low and record.high. Moments and costs count every agent."
        )
    return messages


def regret_warnings(largest_regret: float) -> list[str]:
    """Return a warning if some side of a game could still save much by changing its plan alone."""
    if not largest_regret > TOLERATED_REGRET:
        return []
    return [
        f"No equilibrium was found: a side could still save up to {largest_regret:.1%} of its cost "
        "alone, as the regrets show. The sides play the plans with the least regret "
        "found. A game need not have an equilibrium, but more optimal.starts may find one."
    ]


def is_regret(name: str) -> bool:
    """Tell whether a variable is the regret of one side of a game."""
    return name.partition("_")[0] == REGRET
