"""The sides that the figures of one point show: the leaders, and each of their rivals."""

import itertools
from typing import Any, NamedTuple

import xarray as xr

from tpbb.analysis.dataset.rivals import is_rival, is_steered, rival_names, rival_setting
from tpbb.analysis.dataset.settings import masses, read_settings, state_dimensions
from tpbb.analysis.figures.labels import plain_text
from tpbb.analysis.figures.style import COLOURS, TARGET_LINE

#: The rivals' targets differ from the leaders' in their dashes, and from each other in colour.
_RIVAL_COLOURS = (COLOURS[0], COLOURS[6], COLOURS[5])
_RIVAL_DASHES = (1, 2)


class Side(NamedTuple):
    """A Side is a population that has a target of its own, and may be steered towards it."""

    population: str
    #: The name of the variable with its control, or None if it has none to show.
    control: str | None
    #: Its target on each axis.
    target: list[float]
    #: The keywords with which matplotlib draws that target as a line.
    target_line: dict[str, Any]


def sides_of(point: xr.Dataset) -> list[Side]:
    """Return the leaders of one point, and then each rival who has mass there."""
    keys = [f"cost.target:{axis + 1}" for axis in range(int(state_dimensions(point)))]
    mass = masses(point)
    target = [float(coordinate) for coordinate in read_settings(point, *keys)]
    sides = [Side("leaders", "control" if mass["leaders"] > 0 else None, target, TARGET_LINE)]
    for name, colour in zip(rival_names(point), itertools.cycle(_RIVAL_COLOURS)):
        if not (mass[name] > 0 and is_rival(point, name)):
            continue
        control = f"control_{name}" if is_steered(point, name) else None
        target = [float(rival_setting(point, name, key)) for key in keys]
        label = f"target of {plain_text(name)}"
        line = {"color": colour, "dashes": _RIVAL_DASHES, "lw": 1.4, "label": label}
        sides.append(Side(name, control, target, line))
    if len(sides) > 1:
        sides[0] = sides[0]._replace(target_line=TARGET_LINE | {"label": "target of leaders"})
    return sides
