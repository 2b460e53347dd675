"""The table of effects, which has the same columns whichever method has filled it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

#: The name of the last row, whose share is what the parameters' shares leave unexplained.
UNEXPLAINED = "interactions and noise"


class Effects(NamedTuple):
    """Effects are a table of shares and totals, with the warnings that its reader needs."""

    rows: pd.DataFrame
    notes: list[str]


def stack_indices(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Join shares and totals, whose first axis is over the parameters, along that axis.

    The result holds the shares, then what they leave unexplained, and then the totals.
    """
    return np.concatenate([shares, 1 - shares.sum(axis=0, keepdims=True), totals])


def as_table(
    parameters: Sequence[str],
    indices: np.ndarray,
    interval: tuple[np.ndarray, np.ndarray] | None = None,
) -> pd.DataFrame:
    """Tabulate the result of `stack_indices`, and the two ends of its interval if it has one.

    Estimates can stray out of [0, 1], where no true index lies, so they are cut to that range.
    """
    unknown = np.full(indices.shape, np.nan)
    low, high = interval or (unknown, unknown)
    by_suffix = {
        "": indices,
        "_ci_low": np.minimum(low, indices),
        "_ci_high": np.maximum(high, indices),
    }
    rows = pd.DataFrame({"parameter": [*parameters, UNEXPLAINED]})
    for suffix, stacked in by_suffix.items():
        shares, totals = np.split(stacked.clip(0, 1), [len(rows)])
        rows[f"share{suffix}"] = shares
        rows[f"total{suffix}"] = np.append(totals, np.nan)
    ranked = rows.iloc[:-1].sort_values(["share", "total"], ascending=False)
    intervals = ["share_ci_low", "share_ci_high", "total_ci_low", "total_ci_high"]
    rows = pd.concat([ranked, rows.iloc[-1:]], ignore_index=True)
    return rows[["parameter", "share", "total", *intervals]]
