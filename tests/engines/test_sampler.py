"""The law of one step. With K = 1/ε an agent lands on its partner, which shows who met whom."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from support import scenario
from tpbb.engines.dsmc.particles import Particles
from tpbb.engines.dsmc.selection import BLOCK, block_counts, block_sizes, select
from tpbb.jit.blocks import gather_points
from tpbb.jit.random import AHEAD, NEAR, draw, draw_indices
from tpbb.jit.threads import ThreadPool

N, M = 2 * BLOCK + 777, BLOCK + 301
MASSES = [(0.7, 1.6), (2.0, 0.3), (0.2, 0.25)]


def one_step(pair, masses, share_of_dt, replicas):
    """Yields both populations after a step in which only this kernel acts.

    Followers start at 0 … N − 1 and leaders at N … N + M − 1.
    """
    case = scenario(
        epsilon=0.5,
        seed=1,
        horizon=1,
        kernel={name: {"strength": 2 * (name == pair)} for name in ("ff", "fl", "ll")},
        followers={"mass": masses[0], "samples": N},
        leaders={"mass": masses[1], "samples": M},
    )
    for replica in range(replicas):
        with ThreadPool(1) as pool:
            particles = Particles(case, None, replica, pool)
            particles.states[0][:, 0], particles.states[1][:, 0] = np.arange(N), N + np.arange(M)
            times = np.array([0, share_of_dt * case.time_step])
            particles.advance(times, np.zeros((2, 1)), np.zeros(1, bool))
        yield [states[:, 0].astype(int) for states in particles.states]


@pytest.mark.slow
@pytest.mark.parametrize("share_of_dt", [1, 0.4])
@pytest.mark.parametrize("masses", MASSES)
def test_followers_meet_leaders_in_rounded_numbers_uniformly(masses, share_of_dt):
    share, replicas = share_of_dt * masses[1] / sum(masses), 300
    visits, counts = np.zeros(N + M), []
    for followers, _ in one_step("fl", masses, share_of_dt, replicas):
        spared = followers[followers < N]
        assert np.unique(spared).size == spared.size
        counts.append(N - spared.size)
        visits += np.bincount(followers, minlength=N + M)
    assert set(counts) <= {np.floor(share * N), np.ceil(share * N)}
    assert np.mean(counts) == pytest.approx(share * N, abs=4 * 0.5 / replicas**0.5)
    # Each follower is selected as often as a binomial says, and each leader is as likely a partner.
    scores = (visits[:N] - replicas * (1 - share)) / np.sqrt(replicas * share * (1 - share))
    assert 0.001 < stats.chi2.cdf(np.sum(scores**2), N) < 0.999
    assert 0.001 < stats.chisquare(visits[N:]).pvalue < 0.999


@pytest.mark.parametrize("masses", MASSES)
@pytest.mark.parametrize(("pair", "kind", "size"), [("ff", 0, N), ("ll", 1, M)])
def test_partners_are_drawn_with_repetition_from_the_old_state(pair, kind, size, masses):
    share = masses[kind] / sum(masses)
    survivors = [np.unique(states[kind]).size for states in one_step(pair, masses, 1, 100)]
    # A value is lost if its owner moves and nobody draws it.
    lost = share * (1 - 1 / size) ** (share * size)
    assert stats.ttest_1samp(survivors, size * (1 - lost)).pvalue > 0.001


@pytest.mark.parametrize("counts", [(3, 1), (1, 3), (1, 1), (2, 3), (0, 2), (1, 2, 1)])
def test_every_pair_of_disjoint_samples_is_as_likely(counts):
    seen = []
    for key in range(4000):
        block, starts, room = np.arange(5), np.empty(len(counts), int), np.empty(6, np.uint32)
        for i, j in enumerate(select(5, np.array(counts), np.uint64(key), starts, room)):
            block[[i, j]] = block[[j, i]]
        groups = [block[start:][:size] for start, size in zip(starts, counts, strict=False)]
        assert [group.size for group in groups] == list(counts)
        seen.append(sum(kind * 4**i for kind, g in enumerate(groups, 1) for i in g.tolist()))
    frequencies = np.unique(seen, return_counts=True)[1]
    assert frequencies.size == 120 / math.prod(map(math.factorial, [*counts, 5 - sum(counts)]))
    assert stats.chisquare(frequencies).pvalue > 0.001


def test_a_blocks_count_is_hypergeometric_and_fresh_at_every_step():
    generator = np.random.default_rng(0)
    counts = block_counts(
        [block_sizes(N)] * 2, np.array([[3, 5], [0, 0]]), np.full(3000, 0.1), generator
    )
    for kind, share in enumerate((0.3, 0.5)):
        law, first = stats.hypergeom(N, round(share * N), BLOCK), counts[:, 0, kind]
        assert first.mean() == pytest.approx(law.mean(), abs=4 * law.std() / 3000**0.5)
        assert first.std() == pytest.approx(law.std(), rel=0.06)
        assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.07


@pytest.mark.parametrize("rates", [[[3, 5], [1, 0.01]], [[0, 10], [9.99, 0]]])
@pytest.mark.parametrize("samples", [(5, 1), (N, M), (9 * BLOCK, 3 * BLOCK + 1)])
def test_counts_are_those_of_numpys_own_methods(samples, rates):
    """Stored runs pair with new ones only as long as this holds."""
    ours, plain = (np.random.Generator(np.random.Philox(3)) for _ in range(2))
    sizes, lengths = [*map(block_sizes, samples)], [0, 0.1, 0.1, 0.037]
    for counts, length in zip(
        block_counts(sizes, np.array(rates), np.array(lengths), ours), lengths, strict=True
    ):
        expected = []
        for free, size, row in zip(sizes, samples, rates, strict=True):
            totals = (np.round(length * np.cumsum(row) * size, 6) + plain.random()).astype(int)
            first = plain.multivariate_hypergeometric(free, totals[0])
            second = plain.multivariate_hypergeometric(free - first, totals[1] - totals[0])
            expected += zip(first, second, strict=True)
        np.testing.assert_array_equal(counts, expected)
    assert ours.random() == plain.random()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("size", [10, NEAR])
def test_a_gather_takes_its_places_and_writes_nothing_beyond_them(size, dimension):
    random = np.random.default_rng(0)
    points, spare = random.random((size, dimension), np.float32), np.empty(BLOCK, np.float32)
    for count in 0, 1, AHEAD, AHEAD + 1, 512, 513, 512 + AHEAD + 1, 3000:
        places = random.integers(size, size=count, dtype=np.uint32)
        block = np.zeros((dimension, 3100), np.float32)
        gathered(points, places, block, spare)
        assert (block[:, :count] == points[places].T).all() and not block[:, count:].any()


@numba.njit
def gathered(points, places, block, spare):
    gather_points(points, places, block, spare)


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [draw(np.uint64(1234567), n) for n in range(3)] == published


@pytest.mark.parametrize("size", [1, 7, 10**6, 5 * 10**8])
def test_places_are_the_digits_of_the_generators_numbers(size):
    words = [int(draw(np.uint64(5), n)) for n in range(51)]
    digits = [part * size >> 64 for word in words for part in (word, word * size % 2**64)]
    assert draw_indices(size, 101, np.uint64(5), np.empty(102, np.uint32)).tolist() == digits[:101]
