"""The warnings that go with figures of numbers. They are those that a table of them gives."""

from collections.abc import Sequence

import xarray as xr

from tpbb.analysis import quantities
from tpbb.analysis.convergence import LEVEL
from tpbb.analysis.dataset.points import unfinished_warnings
from tpbb.analysis.measures.base import Near
from tpbb.analysis.quantities import Quantity


def caveats(
    dataset: xr.Dataset, variables: Sequence[Quantity], near: Near, *, converged: bool
) -> list[str]:
    """Return each warning once: of unfinished runs, of unsettled crowds, and the measures' own.

    With `converged`, all levels of refinement count as one point.
    """
    unsettled = quantities.count_unsettled(dataset, variables)
    if converged:
        unsettled = unsettled.max(LEVEL)
    notes = unfinished_warnings(dataset) + quantities.unsettled_warnings(unsettled)
    names = [quantities.name_of(variable) for variable in variables]
    for measure in map(quantities.describe, variables):
        if measure.notes:
            notes += measure.notes(measure.function(dataset, near).compute(), names)
    return list(dict.fromkeys(notes))
