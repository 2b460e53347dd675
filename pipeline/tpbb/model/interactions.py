"""An interaction: how one population heeds another, or itself.

`tpbb.numerics.interactions` turns interactions into velocities.
"""

import enum
from typing import NamedTuple

from tpbb.model.kernels import Kernel


class InteractionKind(enum.Enum):
    """How an agent's velocity depends on its partners' law. Each method lists those it takes."""

    #: The velocity ρ·E[K(x, y)(y − x)] of the paper's Section 1, which is linear in that law.
    PAIRWISE = "pairwise"
    #: The velocity ρ·strength·E[shape·(y − x)] / E[shape], which is 0 without neighbours.
    NORMALISED = "normalised"


class Interaction(NamedTuple):
    """The agents of one population are pulled towards their partners in another, or in their own.

    Both populations are given by their places in `System.populations`.
    """

    population: int
    partner: int
    kernel: Kernel
    #: The kernel's key in the configuration, such as "kernel.fl".
    key: str
    #: The partners' mass ρ, by which the force is weighted.
    partner_mass: float

    @property
    def kind(self) -> InteractionKind:
        """How the velocity depends on the partners. One that doesn't act counts as pairwise."""
        is_normalised = self.kernel.normalised and self.acts
        return InteractionKind.NORMALISED if is_normalised else InteractionKind.PAIRWISE

    @property
    def divides(self) -> bool:
        """Whether the force must be divided by the mean of the shape, which for a constant is 1."""
        return self.kind is InteractionKind.NORMALISED and self.kernel.constant_value is None

    @property
    def acts(self) -> bool:
        """Whether it exerts any force."""
        return bool(self.partner_mass) and self.kernel.constant_value != 0
