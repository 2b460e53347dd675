"""Whether the crowd has come to rest by the end of a run.

The crowd is followed along two paths: that of its means and deviations, and that of its cumulative
distribution functions. A path's *whole way* is its greatest distance from its own end. The crowd
is still moving if, in the last quarter of the run, either path steadily covers more than a
twentieth of its whole way. *Steadily* means much further than a random walk with the same steps.

Sampling can make a slow drift look unsteady. But a crowd without noise should come to a standstill.
So in a model without noise, an unsteady change of the distribution functions counts too, if it is
more than a quarter of their whole way.
"""

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.series import named
from tpbb.analysis.dataset.settings import (
    PERIOD,
    has_model_noise,
    read_settings,
)
from tpbb.analysis.measures.base import UNIT_INTERVAL, Measure

#: The last part of a run, in which the crowd must be at rest.
LATE_PART = 0.25
#: Movement is steady if it goes this many times as far as a random walk with the same steps.
STEADY_RATIO = 2.5
#: Steady late movement counts if it is more than this part of the whole way.
STEADY_LIMIT = 0.05
#: In a model without noise, any late movement counts if it is more than this part of the whole way.
UNSTEADY_LIMIT = 0.25
#: Less movement than this is rounding. It is a share of the crowd for the distribution functions,
#: and a share of the crowd's size for the means and deviations.
NEGLIGIBLE = 1e-6


def settled(dataset: xr.Dataset) -> xr.DataArray:
    """Return 1 for each run whose crowd has come to rest, 0 if it moves, and NaN without series."""
    period, bin_width = read_settings(dataset, PERIOD, "record.bin_width")
    crowd = Crowd(dataset)
    moment_dims = ["t", "axis"] if "axis" in dataset.dims else ["t"]
    has_settled = xr.apply_ufunc(
        _run_has_settled,
        *crowd.moments(),
        crowd.density(),
        period,
        bin_width,
        has_model_noise(dataset),
        input_core_dims=[moment_dims, moment_dims, [*moment_dims, "x"], [], [], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return named(has_settled, "settled", "whether the crowd has settled")


def _run_has_settled(
    mean: np.ndarray,
    variance: np.ndarray,
    density: np.ndarray,
    period: float,
    bin_width: float,
    has_noise: bool,
) -> float:
    """Return 1.0 if one run's crowd has come to rest, 0.0 if not, and NaN if it has no frames.

    The arrays have time as their first axis, and `period` is 0 on a line. The crowd is at rest if
    neither its moments nor its cumulative distribution functions are still moving.
    """
    mean = mean.reshape(len(mean), -1)
    variance = variance.reshape(len(variance), -1)
    is_recorded = np.isfinite(mean[:, 0])
    if not is_recorded.any():
        return np.nan
    mean = mean[is_recorded]
    if len(mean) == 1:  # one frame can't show that anything is at rest
        return 0.0
    if period:
        mean = np.unwrap(mean, period=period, axis=0)

    deviation = np.nan_to_num(np.sqrt(variance[is_recorded]))
    moments = np.hstack([np.nan_to_num(mean), deviation])
    if _is_still_moving(moments / _length_scale(moments, deviation), count_unsteady=False):
        return 0.0

    cumulative = np.nancumsum(density[is_recorded], axis=-1, dtype=float).reshape(len(mean), -1)
    cumulative = cumulative / (cumulative.max() or 1)
    # Noise never stops, and a crowd as narrow as a bin may flicker between two.
    should_stand_still = not has_noise and deviation[-1].max() > bin_width
    return float(not _is_still_moving(cumulative, count_unsteady=should_stand_still))


def _length_scale(moments: np.ndarray, deviation: np.ndarray) -> float:
    """Return a length to divide a crowd's moments by, so that the state's units don't matter.

    It is the crowd's largest deviation, or the way that it went. A crowd that stands at one point
    has neither, and its rounding grows with its distance from 0, so a tenth of that counts too.
    """
    way = np.ptp(moments, axis=0).max()
    return float(max(deviation.max(), way, 0.1 * np.abs(moments).max())) or 1.0


def _is_still_moving(path: np.ndarray, *, count_unsteady: bool) -> bool:
    """Tell whether a path over (frame, coordinate) covers much of its whole way in its late part.

    Steady movement, which goes further than a random walk would, counts from `STEADY_LIMIT` of the
    whole way. Other movement counts from `UNSTEADY_LIMIT`, and only if `count_unsteady` is set.
    """
    late_steps = max(1, round(LATE_PART * (len(path) - 1)))
    late_path = path[-1 - late_steps :]
    displacement = np.linalg.norm(late_path[-1] - late_path[0])
    if not displacement > NEGLIGIBLE:
        return False
    late_share = displacement / np.linalg.norm(path - path[-1], axis=1).max()

    random_walk = np.linalg.norm(np.diff(late_path, axis=0))
    # Even a straight path of n steps goes only √n times as far as a random walk.
    needed_ratio = min(STEADY_RATIO, 0.9 * late_steps**0.5)
    if displacement > random_walk * needed_ratio:
        return bool(late_share > STEADY_LIMIT)
    return bool(count_unsteady and late_share > UNSTEADY_LIMIT)


SETTLED = Measure(
    name="settled",
    function=lambda dataset, near: settled(dataset),
    description="1 if the crowd has come to rest by the end, and otherwise 0",
    label="share of runs that have settled",
    range=UNIT_INTERVAL,
    is_count=True,
    higher_is_better=True,
)
