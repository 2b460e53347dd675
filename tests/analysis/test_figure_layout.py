"""No text overlaps or leaves the page, in any kind of figure, at a column's width or a page's."""

import dataclasses
import functools
import re
import warnings
from unittest import mock

import pytest

import tpbb
from support.figures import text_faults
from tpbb.analysis.figures.gallery import Gallery
from tpbb.analysis.figures.style import PlotOptions, StyledFigure
from tpbb.cli.common import CachedMapReader

SIZES = {"column": (3.4, 2.6), "page": (7, 4.5)}
SMALL = "experiment=test2", "horizon=0.2", "record.interval=0.1", "bellman.points=5"
PARTICLES = "followers.samples=200", "leaders.samples=100", "replicas=2"
MEAN_FIELD = "engine=mean_field", "mean_field.particles=10"
SEARCH = {"key": "leaders.mass", "low": 0.1, "high": 2, "tolerance": 0.5}
SEARCH["until"] = "final_mean_followers > 0.3"
SAMPLED = {
    "cost.gamma": {"low": 0.05, "high": 5, "scale": "log"},
    "leaders.mass": {"low": 0.1, "high": 0.5},
    "kernel.ff.radius": {"low": 0.1, "high": 0.5},
    "kernel.fl.strength": {"low": 0.5, "high": 2},
}
CONTROLLERS = "controller=none,instantaneous"
PAIRS = "kernel.ff.radius=0.2,0.4", CONTROLLERS, "cost.gamma=0.1,1"
#: The arguments of each sweep. Fixing its last axes at their last values gives those with fewer.
SWEEPS = {
    "grid": (
        *SMALL,
        *PARTICLES,
        "leaders.mass=0,0.02,0.1,0.5",
        "controller=none,bellman",
        "kernel.ff.radius=0.1,0.2,0.4",
        "cost.gamma=0.1,1",
    ),
    "plane": (*SMALL, *PARTICLES[:2], "dimension=2", "leaders.mass=0.1,0.5", *PAIRS),
    "levels": (*SMALL, *MEAN_FIELD, "refinement=0,1,2", *PAIRS),
    "search": (
        {"search": SEARCH},
        *MEAN_FIELD,
        "horizon=1",
        "cost.a_f=1,2",
        "controller=instantaneous,none",
        PAIRS[2],
    ),
    "samples": ({"samples": {"count": 16, "ranges": SAMPLED}}, *SMALL, *MEAN_FIELD, *PAIRS[1:2]),
}
#: For each case: its sweep, its kind of figure, and the other choices for the gallery.
CASES = {
    "cost": ("grid", "sweep", {}),
    "converged": ("levels", "sweep", {"converged": True}),
    "search": ("search", "search", {}),
    "plane": ("plane", "densities", {}),
} | {
    kind: ("grid", kind, {})
    for kind in ("series", "final", "pareto", "effects", "densities", "feedback", "animation")
}
#: The figures that a size can't hold, by their case, number of axes, and size.
TOO_SMALL = {("series", 4, "column"), ("final", 4, "column")}
QUICK = [("cost", 3, "column"), ("search", 1, "column"), ("pareto", 2, "page")]
#: With `QUICK`, these cover every case, every number of axes and both sizes.
SLOW = [
    ("cost", 4, "page"),
    ("converged", 2, "column"),
    ("plane", 2, "column"),
    ("series", 4, "column"),
    ("final", 3, "column"),
    ("effects", 4, "column"),
    ("densities", 3, "column"),
    ("feedback", 2, "page"),
    ("animation", 1, "column"),
]


@pytest.fixture(scope="module")
def gallery_of(tmp_path_factory):
    """Return a function that gives the gallery of a sweep in `SWEEPS`, which is run only once."""

    @functools.cache
    def gallery_of(name):
        path = tmp_path_factory.mktemp(name) / "sweep"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dataset = tpbb.sweep(*SWEEPS[name], f"output={path}", "cluster=serial").load()
        return Gallery(dataset, CachedMapReader(path, dataset), limit=1)

    return gallery_of


def with_axes(gallery, count):
    """Keep so many of a gallery's axes, and fix the others. A searched key always stays."""
    axes = list(gallery.whole["config"].dims)
    axes.sort(key=lambda axis: axis not in ("leaders_mass", "refinement"))
    assert len(axes) >= count
    fewer = gallery.whole.isel(dict.fromkeys(axes[count:], -1), drop=True)
    return dataclasses.replace(gallery, whole=fewer)


def draw(gallery, kind, size):
    """Draw a kind's figures. Return them, and each size that a warning advises, both by name."""
    gallery = dataclasses.replace(gallery, options=PlotOptions(size=size))
    # A single pictured point would be the first. The last has leaders and a control to show.
    last_only = mock.patch("tpbb.analysis.figures.gallery.evenly_spaced", lambda all, *_: all[-1:])
    with last_only, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figures = dict(gallery.figures([kind]))
    advised = {}
    for warning in caught:
        if "too small" in str(warning.message):
            advice = re.search(r"for (\S+) .*--size ([\d.]+)x([\d.]*\d)", str(warning.message))
            advised[advice[1]] = (float(advice[2]), float(advice[3]))
    return figures, advised


def check(gallery, kind, size):
    """Assert that a kind's figures are clean, at an advised size if need be. Name those advised."""
    figures, advised = draw(gallery, kind, size)
    assert figures
    for name, larger in advised.items():
        redrawn, still_advised = draw(gallery, kind, larger)
        assert name not in still_advised
        figures[name] = redrawn[name]
    for name, figure in figures.items():
        assert tuple(figure.get_size_inches()) == advised.get(name, size)
        assert text_faults(figure) == [], name
    return set(advised)


@pytest.mark.parametrize(
    ("case", "axes", "size"),
    [*QUICK, *(pytest.param(*values, marks=pytest.mark.slow) for values in SLOW)],
)
def test_no_text_overlaps_or_leaves_the_page(gallery_of, case, axes, size):
    sweep, kind, choices = CASES[case]
    gallery = dataclasses.replace(with_axes(gallery_of(sweep), axes), **choices)
    advised = check(gallery, kind, SIZES[size])
    assert bool(advised) == ((case, axes, size) in TOO_SMALL)


@pytest.mark.slow
def test_samples_of_four_parameters_fit(gallery_of):
    assert not check(with_axes(gallery_of("samples"), 2), "sweep", SIZES["column"])


def test_the_check_sees_overlaps_and_the_edge_but_not_slanted_neighbours():
    figure = StyledFigure(2, 2)
    figure.save = lambda target, file_format: figure.savefig(target, format=file_format)
    figure.text(0.1, 0.8, "first")
    figure.text(0.15, 0.82, "second")
    figure.text(0.9, 0.5, "outside")
    figure.text(0.1, 0.1, "slanted text", rotation=45)
    figure.text(0.25, 0.1, "its neighbour", rotation=45)
    assert text_faults(figure) == ["'outside' leaves the page", "'first' overlaps 'second'"]
