"""Makes the random numbers of a user's controller follow from the run's seed and replica."""

import contextlib
import functools
import random
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import get_bit_generator, set_bit_generator

#: Called without a seed, these would take one from the operating system.
_GENERATOR_MAKERS = (
    np.random.default_rng,
    np.random.RandomState,
    np.random.SeedSequence,
    np.random.PCG64,
    np.random.PCG64DXSM,
    np.random.MT19937,
    np.random.Philox,
    np.random.SFC64,
    np.random.seed,
    random.Random,
    random.seed,
)
#: `np.random` and `random` are shared by all threads, so runs take turns with them.
_global_generators_lock = threading.Lock()


class RandomStreams:
    """One run's own states for the global generators `np.random` and `random`.

    A user's controller draws from those modules, and SciPy draws from `np.random`.
    """

    def __init__(self, seed: np.random.SeedSequence) -> None:
        """Seed NumPy's stream from the run's seed, and Python's from NumPy's first number."""
        self._numpy_generator = np.random.MT19937(seed)
        python_seed = int(self._numpy_generator.random_raw())
        self._python_state = random.Random(python_seed).getstate()

    @contextlib.contextmanager
    def in_effect(self) -> Iterator[None]:
        """Let `np.random` and `random` draw from this run's streams within a `with` block.

        Afterwards both modules get their earlier states back. The run's streams go on from where
        they stopped at its next block.
        """
        with _global_generators_lock:
            numpy_before = get_bit_generator()
            python_before = random.getstate()
            set_bit_generator(self._numpy_generator)
            random.setstate(self._python_state)
            try:
                yield
            finally:
                self._python_state = random.getstate()
                set_bit_generator(numpy_before)
                random.setstate(python_before)


def seeded(routine: Any) -> Any:
    """Wrap a routine such as `default_rng`, so that its default seed comes from the run's stream.

    A routine that doesn't make or seed a random generator is returned as it is.
    """
    if any(routine is maker for maker in _GENERATOR_MAKERS):
        return functools.partial(_call_with_a_seed, routine)
    return routine


def _call_with_a_seed(maker: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call a maker of random generators. If it is given no seed, draw one from `random`.

    While a controller runs, `random` has the stream of its run, so the result is reproducible.
    """
    if all(value is None for value in (*arguments, *keywords.values())):
        return maker(random.getrandbits(32))
    return maker(*arguments, **keywords)
