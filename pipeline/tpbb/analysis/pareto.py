"""The trade-off between the followers' tracking error and the control effort."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.analysis.comparability import unfair_comparison_warnings
from tpbb.analysis.dataset.crowd import lacks_followers
from tpbb.analysis.dataset.points import swept_dimensions
from tpbb.analysis.query import query
from tpbb.analysis.statistics import CONFIDENCE
from tpbb.errors import InputError

EFFORT = "control_effort"
ERROR = "tracking_followers"


def trade_off(dataset: xr.Dataset, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """Tabulate control effort and tracking error for every finished point, by rising effort.

    The column `front` marks the Pareto front: the points that no other beats in both.
    """
    if lacks_followers(dataset).any():
        raise InputError("the front is about the followers, and followers.mass is 0 at some point")
    rows = query(dataset, [EFFORT, ERROR], confidence=confidence)
    for note in unfair_comparison_warnings(dataset, ERROR, swept_dimensions(dataset)):
        warnings.warn(note, stacklevel=3)
    means = [f"{EFFORT}_mean", f"{ERROR}_mean"]
    rows = rows[rows["n"] > 0].sort_values(means, ignore_index=True)
    # Equal points don't beat each other, so they are on the front together or not at all.
    distinct = rows[means].drop_duplicates()
    error = distinct[f"{ERROR}_mean"]
    least_error_so_far = error.cummin().shift(fill_value=np.inf)
    front = distinct[error < least_error_so_far]
    rows["front"] = pd.MultiIndex.from_frame(rows[means]).isin(pd.MultiIndex.from_frame(front))
    return rows


def pareto_front(dataset: xr.Dataset, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """Tabulate the points that no other beats in both control effort and tracking error."""
    rows = trade_off(dataset, confidence)
    return rows[rows["front"]].drop(columns="front").reset_index(drop=True)
