"""Finds the atoms of initial laws that lie on the edge of a kernel's reach, or beyond it.

An atom is a state at which a whole share of a population starts, such as a survey's answer or a
particle of `mean_field`. Two atoms are *tied* if they start exactly a kernel's radius apart, and
the kernel jumps there. Rounding would decide whether they interact, so the particle engines widen
that radius by the rounding error.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from tpbb.errors import format_state
from tpbb.model.interactions import Interaction
from tpbb.model.kernels import Kernel
from tpbb.model.laws import Law
from tpbb.model.populations import Species
from tpbb.model.system import System
from tpbb.settings import on_axes

#: A scale with more distinct answers than this counts as continuous.
MAX_CATEGORIES = 150
#: Rounding in single precision can change a distance by less than this share.
ROUNDING = 1e-5
#: A kernel jumps where so small a change of distance changes it by this share of its size.
JUMP = 0.01
#: Two atoms are out of each other's reach if the kernel between them is below this share of its
#: largest value.
NEGLIGIBLE = 1e-3
#: The built-in shapes without a jump.
CONTINUOUS_SHAPES = frozenset({"constant", "zero", "sznajd", "gaussian", "cucker_smale"})
#: A tie's tolerance is this share of the radius, plus so many rounding errors of the largest state.
TIE_TOLERANCE = 1e-9
TIE_ROUNDING_ERRORS = 4
#: A kernel is evaluated at so many tied pairs at most, since a user's function may be slow.
MAX_PROBED_TIES = 64


@functools.lru_cache(1024)
def widen_tied_radii(
    system: System, dtype: type[np.floating], slice_counts: tuple[int, ...] = ()
) -> dict[str, float]:
    """Return a radius that includes the ties, by its key, for each kernel that has any.

    `dtype` is that of the engine's states. With `slice_counts`, each population consists
    of so many evenly spaced particles. Otherwise its atoms are only those of its initial law.
    """
    radii = {}
    for interaction in _list_deterministic_interactions(system):
        kernel = interaction.kernel
        if kernel.name in CONTINUOUS_SHAPES:
            continue
        pairs = [_pairs_of_atoms(system, interaction)]
        if slice_counts:
            agents, partners = (
                system.populations[index].initial.get_particles(
                    slice_counts[index], system.dimension
                )
                for index in (interaction.population, interaction.partner)
            )
            pairs += _pair_along_axes(system, agents, partners, kernel.radius)
        x, y = np.concatenate(pairs, axis=1)
        rounding_error = float(np.finfo(dtype).eps * np.abs([x, y]).max(initial=0))
        tolerance = TIE_TOLERANCE * kernel.radius + TIE_ROUNDING_ERRORS * rounding_error
        is_tied = np.abs(np.linalg.norm(y - x, axis=1) - kernel.radius) < tolerance
        ties = np.flatnonzero(is_tied)[:: 1 + is_tied.sum() // MAX_PROBED_TIES]
        if ties.size and _jumps_with_radius(kernel, x[ties], y[ties]):
            radii[f"{interaction.key}.radius"] = kernel.radius + tolerance
    return radii


def _pair_along_axes(
    system: System, agents: np.ndarray, partners: np.ndarray, distance: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pair each agent with the partners next to x ± `distance`, along each axis in turn."""
    boundary = system.boundary
    for axis, sign in itertools.product(range(system.dimension), (-1, 1)):
        order = np.argsort(partners[:, axis])
        ends = agents[:, axis] + sign * distance
        above = np.searchsorted(
            partners[order, axis], boundary.fold(ends) if boundary.period else ends
        )
        for ranks in above - 1, above:
            yield agents, boundary.nearest(partners[order.take(ranks, mode="wrap")], agents)


def _jumps_with_radius(kernel: Kernel, x: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether a tiny change of the kernel's radius changes its value at one of these pairs."""
    narrower, wider = (_scale_radius(kernel, 1 + sign * ROUNDING).between(x, y) for sign in (-1, 1))
    return bool(_mark_jumps(kernel, x, narrower, wider).any())


def _mark_jumps(kernel: Kernel, x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tell for each agent x whether two of the kernel's values differ by a jump."""
    kernel_size = np.abs([first, second, kernel.between(x, x)]).max()
    return np.asarray(np.abs(first - second) > JUMP * kernel_size)


def _scale_radius(kernel: Kernel, factor: float) -> Kernel:
    return kernel.updated({"radius": factor * kernel.radius})


def _list_deterministic_interactions(system: System) -> Iterator[Interaction]:
    """Yield the interactions with a non-constant kernel, and no noise that would dissolve atoms."""
    for interaction in system.acting_interactions:
        populations = interaction.population, interaction.partner
        has_noise = any(system.populations[index].noise.acts for index in populations)
        if not has_noise and interaction.kernel.constant_value is None:
            yield interaction


def atom_warnings(system: System) -> Iterator[str]:
    """Warn of each interaction under which agents start out of reach, or at an unresolved jump."""
    for interaction in _list_deterministic_interactions(system):
        if jump := _warning_of_jump(system, interaction):
            yield jump
        elif isolation := _warning_of_isolation(system, interaction):
            yield isolation


def _warning_of_jump(system: System, interaction: Interaction) -> str | None:
    """Return a warning if many agents start exactly at a distance where the kernel jumps.

    Rounding would decide whether they interact. The jump is found by moving each pair of atoms
    slightly together and slightly apart. One at the kernel's `radius` is a tie, and needs no
    warning, so the radius is moved out of the way.
    """
    x, y = _pairs_of_atoms(system, interaction)
    if not len(x):
        return None
    kernel = _scale_radius(interaction.kernel, 1 + 3 * ROUNDING)
    nearer = kernel.between(x, x + (1 - ROUNDING) * (y - x))
    further = kernel.between(x, x + (1 + ROUNDING) * (y - x))
    jumps = _mark_jumps(kernel, x, nearer, further)
    if not jumps.any():
        return None

    pair = jumps.argmax()
    populations = [
        system.populations[interaction.population],
        system.populations[interaction.partner],
    ]
    surveyed = [population for population in populations if population.initial.kind == "file"]
    advice = f"Use {interaction.key}.radius for that distance, so that they interact"
    if surveyed:
        advice += f", or set {surveyed[0].key}.initial.spread=true"
    return (
        f"{interaction.key} jumps exactly at the distance {np.linalg.norm(y[pair] - x[pair]):.4g}, "
        f"and many agents start that far apart, as at {format_state(x[pair])} and "
        f"{format_state(y[pair])}. Rounding decides whether they heed each other, so engines can "
        f"disagree. {advice}."
    )


def _warning_of_isolation(system: System, interaction: Interaction) -> str | None:
    """Return a warning if a survey's distinct answers all lie beyond the reach of the kernel.

    Only a population's interaction with itself is checked. It would then move nobody.
    """
    population = system.populations[interaction.population]
    law = population.initial
    if interaction.population != interaction.partner or law.kind != "file":
        return None
    x, y = _pairs_of_atoms(system, interaction)
    answers_differ = (x != y).any(axis=1)
    if not answers_differ.any():
        return None
    strengths = np.abs(interaction.kernel.between(x, y))
    if strengths.max() == 0 or strengths[answers_differ].max() > NEGLIGIBLE * strengths.max():
        return None
    return (
        f"{population.key}.initial: the {len(law.opinions.values)} distinct answers in {law.path} "
        f"lie further apart than {interaction.key} reaches, so nobody heeds another answer. Set "
        f"{population.key}.initial.spread=true, or widen the kernel."
    )


def _pairs_of_atoms(system: System, interaction: Interaction) -> tuple[np.ndarray, np.ndarray]:
    """Pair every initial atom x of an interaction's agents with every atom y of their partners.

    Both results are over (pair, axis). With a periodic boundary, y is the image nearest to x.
    """
    agents = _atoms_of_population(system.populations[interaction.population], system.dimension)
    partners = _atoms_of_population(system.populations[interaction.partner], system.dimension)
    x = np.repeat(agents, len(partners), axis=0)
    y = np.tile(partners, (len(agents), 1))
    return x, system.boundary.nearest(y, x)


def _atoms_of_population(population: Species, dimension: int) -> np.ndarray:
    """Return the states at which a whole share of a population starts, over (atom, axis)."""
    return np.concatenate([_atoms_of_law(law, dimension) for _, law in population.initial.laws()])


def _atoms_of_law(law: Law, dimension: int) -> np.ndarray:
    """Return the states to which a law gives a positive probability, over (atom, axis).

    A point has one, and a survey has its answers, unless those are spread or very many.
    """
    if law.kind == "point":
        return np.array([on_axes(law.value, dimension)])
    if law.kind == "file" and not law.spread:
        answers = law.opinions.states
        if len(answers) <= MAX_CATEGORIES:
            return np.broadcast_to(answers, (len(answers), dimension))
    return np.empty((0, dimension))
