"""The closed-form feedback for constant kernels, as in the paper's Test 1, saturated at the bounds.

With z = state − x̄ the binary step is z ← Az + Bu, and without bounds V = zᵀPz and u = −g·z,
where P solves the discounted discrete Riccati equation. The map's `value` is that unbounded V.
Each axis is a problem of its own, with the same gain.
"""

import functools

import numpy as np
lazy from scipy.linalg import solve_discrete_are

from tpbb.control.binary.averaging import AveragingController, general_feedback, require_discount
from tpbb.control.binary.feedback import Feedback
from tpbb.control.binary.pairs import members
from tpbb.control.binary.problem import BinaryProblem
from tpbb.control.binary.sampled.policy import FirstControls
from tpbb.errors import NumericalError, SettingError
from tpbb.model.scenario import BaseScenario


@functools.lru_cache(256)
def riccati_solution(problem: BinaryProblem) -> tuple[np.ndarray, np.ndarray]:
    """Solve the binary problem for constant kernels: return P in V = zᵀPz, and g in u = −g·z."""
    ff, fl, ll = (kernel.constant_value or 0.0 for kernel in problem.kernel.by_pair().values())
    rates = np.array(
        [
            [-ff - 2 * fl, ff, fl, fl],
            [ff, -ff - 2 * fl, fl, fl],
            [0, 0, -ll, ll],
            [0, 0, ll, -ll],
        ]
    )
    cost = problem.cost
    step = problem.step
    # Scaling the dynamics by √β turns the discounted problem into an undiscounted one.
    root_beta = np.sqrt(problem.beta)
    a = root_beta * (np.eye(4) + problem.epsilon * rates)
    b = root_beta * step * np.array([[0.0], [0.0], [1.0], [1.0]])
    q = step / 2 * np.diag([cost.a_f, cost.a_f, cost.a_l, cost.a_l])
    r = np.array([[step * cost.gamma]])
    try:
        p = solve_discrete_are(a, b, q, r)
        return p, np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)[0]
    except np.linalg.LinAlgError, ValueError:
        raise NumericalError(
            "the Riccati equation has no finite solution for these kernels and weights"
        ) from None


class RiccatiController(AveragingController):
    """The exact feedback of the binary problem for constant kernels, clipped to the bounds."""

    label = "Riccati"

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse kernels that aren't constant, and a Riccati equation without a solution."""
        require_discount(scenario)
        problem = self.problem(scenario)
        advice = f"Use controller={general_feedback(scenario)}."
        for name, kernel in problem.kernel.by_pair().items():
            if kernel.constant_value is None:
                reason = f"riccati needs constant kernels, and kernel.{name}.name is {kernel.name}."
                raise SettingError("controller", f"{reason} {advice}")
        try:
            riccati_solution(problem)
        except NumericalError as error:
            raise SettingError("controller", f"{error}. {advice}") from None
        return super().check(scenario)

    def first_controls(self, scenario: BaseScenario) -> FirstControls:
        """Return a function that gives the clipped control −g·z at any quadruples of agents."""
        problem = self.problem(scenario)
        target = scenario.target
        _, gain = riccati_solution(problem)
        return lambda states: np.clip(-np.tensordot(gain, states - target, 1), *problem.bounds)

    def tabulate(self, scenario: BaseScenario, threads: int) -> Feedback:
        """Evaluate V = zᵀPz and u = −g·z at every node of the map's grid."""
        problem = self.problem(scenario)
        p, gain = riccati_solution(problem)
        offsets = problem.grid.nodes - problem.cost.target
        z = offsets[np.stack(members(problem.grid.points), 1)]  # Over (pair, member).
        control = -np.add.outer(z @ gain[:2], z @ gain[2:])
        # zᵀPz has a mixed part, a part of the followers' pair, and a part of the leaders' pair.
        value = 2 * z @ p[:2, 2:] @ z.T
        value += ((z @ p[:2, :2]) * z).sum(1)[:, None]
        value += ((z @ p[2:, 2:]) * z).sum(1)[None, :]
        return Feedback.tabulated(problem, value, control)
