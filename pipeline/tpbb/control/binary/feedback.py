"""A feedback map: the control of the binary system at every node of a 4-D grid."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr

from tpbb.control.binary.pairs import positions
from tpbb.control.binary.problem import BinaryProblem
from tpbb.control.controller import Solution
from tpbb.model.grid import Grid, rounded_inwards


@dataclass(frozen=True, kw_only=True, eq=False)
class Feedback(Solution):
    """A feedback map: the value V and the control F of two followers and two leaders, on a grid.

    `tpbb.solve_feedback` and `tpbb.open_feedback` return one. Read its arrays with `to_xarray`.

    Attributes
    ----------
    error : float
        The certified error, relative to the largest value. It is 0 for a closed form.
    order : int
        The order of the Bellman scheme that was used. It is 0 for a closed form.
    key : str
        The hash of what the map depends on, which names it in the cache.

    Examples
    --------
    >>> feedback = tpbb.solve_feedback(tpbb.Scenario(bellman={"points": 9}))
    >>> feedback.error < 1e-4
    True
    """

    stored_as = "feedback"

    grid: Grid
    #: Over (pair of followers, pair of leaders), as `tpbb.control.binary.pairs` packs them.
    packed_value: np.ndarray = field(repr=False)
    packed_control: np.ndarray = field(repr=False)
    error: float = 0.0
    order: int = 0

    @classmethod
    def tabulated(
        cls,
        problem: BinaryProblem,
        value: np.ndarray,
        control: np.ndarray,
        *,
        error: float = 0.0,
        order: int = 0,
    ) -> Self:
        """Make a map from packed arrays. Single precision halves what each step of a run reads."""
        single = np.ascontiguousarray(control, np.float32)
        np.clip(single, *rounded_inwards(*problem.bounds), out=single)
        return cls(
            grid=problem.grid, packed_value=value, packed_control=single, error=error, order=order
        )

    def variables(self) -> dict[str, float]:
        """Return the map's error and order for the dataset. A closed form has no order."""
        return {"map_error": self.error, "map_order": float(self.order or np.nan)}

    def to_xarray(self) -> xr.Dataset:
        """Unpack the map, at 12 bytes for each node of the four axes.

        Returns
        -------
        xarray.Dataset
            `value` and `feedback`, over the followers x1 and x2 and the leaders y1 and y2.

        Examples
        --------
        >>> maps = tpbb.solve_feedback(tpbb.Scenario(bellman={"points": 9})).to_xarray()
        >>> float(maps["feedback"].sel(x1=1, x2=1, y1=1, y2=1))
        -1.0
        """
        pairs = positions(self.grid.points)
        index = pairs[:, :, None, None], pairs[None, None, :, :]
        names = {"x1": "follower 1", "x2": "follower 2", "y1": "leader 1", "y2": "leader 2"}
        dims = tuple(names)
        return xr.Dataset(
            {
                "value": (dims, self.packed_value[index], {"long_name": "value function"}),
                "feedback": (dims, self.packed_control[index], {"long_name": "feedback control"}),
            },
            {dim: (dim, self.grid.nodes, {"long_name": name}) for dim, name in names.items()},
            {"key": self.key, "error": self.error, "order": self.order},
        )

    def _slices_through(self, state: float) -> xr.Dataset:
        """Return three slices of the map for a figure, without unpacking the rest.

        In `together` each population's two agents coincide. In `followers` and `leaders` that
        population moves, and the other stays at the node nearest to `state`.
        """
        nodes = self.grid.nodes
        pairs = positions(self.grid.points)
        fixed_node = int(np.abs(nodes - state).argmin())
        diagonal = np.diag(pairs)
        cuts = {
            "together": np.ix_(diagonal, diagonal),
            "followers": (pairs, diagonal[fixed_node]),
            "leaders": (diagonal[fixed_node], pairs),
        }
        arrays = {"value": self.packed_value, "feedback": self.packed_control}
        return xr.Dataset(
            {
                name: (("plane", "first", "second"), [packed[cut] for cut in cuts.values()])
                for name, packed in arrays.items()
            },
            {"plane": list(cuts), "first": nodes, "second": nodes},
            {"fixed": nodes[fixed_node], "error": self.error, "order": self.order},
        )
