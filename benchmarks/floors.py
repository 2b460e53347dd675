"""Floors: the time of work that no version of a method could leave out, in seconds on one core."""

import functools
import os

import numba
import numpy as np

from benchmarks.measure import fastest, in_new_process
from tpbb.control import controller_of
from tpbb.control.binary.bellman.fields import new_fields
from tpbb.control.binary.bellman.improvement import improve_policy
from tpbb.control.binary.bellman.tables import tabulate
from tpbb.control.binary.pairs import pair_count
from tpbb.jit.blocks import gather_points
from tpbb.jit.random import draw_indices
from tpbb.jit.threads import ThreadPool

#: This script imports the libraries that every launch needs.
IMPORTS = "import numba, xarray, distributed, zarr, hydra\nresult = 0"
#: So many gathers are timed, and the rest of a run is in proportion.
GATHERS = 1 << 24
#: So many partners are gathered at a time.
BLOCK = 4096
#: Rows are longer than a block, since rows a power of two apart compete for the same cache lines.
ROW_PADDING = 80


def of_run(scenario):
    """Return the floor of a DSMC run: the time to draw and fetch each interaction's partner."""
    populations = scenario.followers, scenario.leaders
    steps = scenario.step_times.size - 1
    masses = np.array([population.mass for population in populations])
    particles = np.array([population.samples for population in populations])
    # Everybody meets somebody in a step, but leaders pass over followers.
    meetings = masses / masses.sum() * [particles[0], particles.sum()]
    # As in a run, the populations are parts of one array, which may then get huge pages.
    states = np.ones((2 * particles.sum(), scenario.dimension), np.float32)
    sources = np.split(states, particles.cumsum())[:2]
    timings = fastest(*(functools.partial(_gather_partners, source) for source in sources))
    return steps * meetings @ [seconds for seconds, _ in timings] / GATHERS


@numba.njit
def _gather_partners(source):
    """Fetch GATHERS random points from `source`, a block at a time, as a DSMC run does."""
    partners = np.empty((source.shape[1], BLOCK + ROW_PADDING), np.float32)
    place_buffer = np.empty(BLOCK, np.uint32)
    point_buffer = np.empty(BLOCK, np.float32)
    for block in range(GATHERS // BLOCK):
        stream = np.uint64(block) << np.uint64(32)
        places = draw_indices(len(source), BLOCK, stream, place_buffer)
        gather_points(source, places, partners, point_buffer)
    return partners


def of_map(scenario):
    """Return the floor of a feedback map: the time to apply the Bellman operator once, at order 1.

    It takes that much to certify any answer.
    """
    problem = controller_of(scenario).problem(scenario)
    tables = tabulate(problem, problem.grid)
    pairs = pair_count(tables.points)
    fields = new_fields(np.ones((pairs, pairs)), order=1)
    every_column = np.ones(pairs, bool)
    return _best_time(
        lambda: improve_policy(tables, fields, every_column, curvature_cap=0.0, pool=ThreadPool(1))
    )


def of_start():
    """Return the floor of a launch: the time for a new process to import the libraries."""
    return _process_time(IMPORTS)


def of_planning():
    """Return the floor of a dry run: the time for a new process to import just NumPy and Hydra."""
    return _process_time("import numpy, hydra\nresult = 0")


def of_reading(folder):
    """Return the floor of opening a sweep: the time to import NumPy and read its runs' bytes."""
    files = f"pathlib.Path({str(folder)!r}, 'runs').iterdir()"
    code = f"import numpy, pathlib\nresult = sum(len(path.read_bytes()) for path in {files})"
    return _process_time(code)


def of_command(scenarios, replicas=1):
    """Return the floor of a whole sweep: its imports, and then its maps and runs on all cores."""
    work = sum(of_map(scenario) + replicas * of_run(scenario) for scenario in scenarios)
    return of_start() + work / os.cpu_count()


def _process_time(code):
    """Return the seconds that a new Python process takes to run `code`, at best."""
    return _best_time(lambda: in_new_process(code))


def _best_time(work):
    """Call `work` a few times, and return the seconds that the fastest call took."""
    [(seconds, _)] = fastest(work)
    return seconds
