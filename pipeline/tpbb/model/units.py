"""Warnings about defaults that are made for states in [−1, 1], where a model has other units."""

import numpy as np

from tpbb.model.players import Control
from tpbb.model.record import Record
from tpbb.model.scenario import BaseScenario

#: With fewer bins than this across the region, densities and the measures on them say little.
FEWEST_BINS = 10
#: A suggested histogram has as many bins across the region as Test 1 has.
SUGGESTED_BINS = 80
#: The default control set is too small if crossing the region would take this many horizons.
SLOWEST_CROSSING = 10
#: Rounding is harmless while it is below this share of a typical step of an agent.
HARMLESS_ROUNDING = 0.003


def default_warnings(scenario: BaseScenario) -> list[str]:
    """Warn of the default histogram and control set, where they don't fit the model."""
    return _histogram_warnings(scenario) + _control_set_warnings(scenario)


def precision_warnings(scenario: BaseScenario, what: str) -> list[str]:
    """Warn if the states are so far from 0 that the method called `what` loses their steps."""
    furthest = max(map(abs, scenario.region.interval))
    typical_step = min(scenario.collision_strength, scenario.time_step) * scenario.region.width
    if furthest < 4 * scenario.region.width:  # No other origin would help.
        return []
    if float(np.spacing(np.float32(furthest))) <= HARMLESS_ROUNDING * typical_step:
        return []
    return [
        f"{what} works in single precision, which is too coarse for {describe_model(scenario)}. "
        "Move the origin of the state into the model."
    ]


def _histogram_warnings(scenario: BaseScenario) -> list[str]:
    """Warn if the default bins, or the joint bins, are too wide to show the model."""
    record = scenario.record
    width = scenario.region.width
    if not record.series:
        return []
    if record.bin_width == Record.bin_width and width < FEWEST_BINS * record.bin_width:
        return [
            f"The default record.bin_width of {record.bin_width:g} is too coarse for "
            f"{describe_model(scenario)}. Costs and moments don't use the bins, but densities, "
            f"clusters and shares do. Try record.bin_width={width / SUGGESTED_BINS:.1g}, with "
            "record.low and record.high around the model."
        ]
    default_range = record.low is None and record.high is None
    if scenario.dimension == 1 or not default_range or record.joint_bins != Record.joint_bins:
        return []
    joint_bin = scenario.lattices["x1"].spacing
    if joint_bin > record.bin_width and width < FEWEST_BINS * joint_bin:
        return [
            f"The joint densities have bins of width {joint_bin:g}, which is too coarse for "
            f"{describe_model(scenario)}. Set record.low and record.high, or raise "
            "record.joint_bins."
        ]
    return []


def _control_set_warnings(scenario: BaseScenario) -> list[str]:
    """Warn if the default control set is too small to move the leaders across the model."""
    control = scenario.control
    if scenario.controller == "none" or (control.low, control.high) != (Control.low, Control.high):
        return []
    # A short horizon alone is no sign of other units.
    if scenario.region.width <= SLOWEST_CROSSING * max(scenario.horizon, 1) * control.high:
        return []
    return [
        f"The default control set [−1, 1] hardly moves the leaders in {describe_model(scenario)}. "
        "Set control.low and control.high in the same units."
    ]


def describe_model(scenario: BaseScenario) -> str:
    """Say where the model lies, as a phrase for a warning."""
    low, high = scenario.region.interval
    return f"a model that lies in [{low:.6g}, {high:.6g}]"
