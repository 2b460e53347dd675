"""The planners' forces in linear time, against the plain product of a table and the weights."""

import numpy as np
import pytest

import tpbb
from tpbb.model.grid import Grid
from tpbb.numerics.interactions import compressed, on_mesh
from tpbb.numerics.volumes import Volumes


def expression(text):
    return {"name": "expression", "expr": text}


#: A kernel, and the form that its table should get on a line and on a circle.
KERNELS = {
    "constant": ({"name": "constant"}, "products", "ramps"),
    "sznajd": ({"name": "sznajd"}, "products", None),
    "a bound": ({"name": "bounded_confidence", "radius": 0.37}, "ramps", "ramps"),
    "a bound beyond the mesh": ({"name": "bounded_confidence", "radius": 9}, "products", "ramps"),
    "gaussian": ({"name": "gaussian", "radius": 0.7}, "products", None),
    "steps": (expression("(abs(y - x) < 0.2) - (abs(y - x) > 0.9) / 2"), "ramps", "ramps"),
    "one-sided": (expression("(y > x) * (y - x < 0.51)"), "ramps", "ramps"),
    "a cusp": (expression("exp(-5 * abs(y - x))"), "table", "table"),
    "a bound that varies": (expression("abs(y - x) < 0.5 + x**2 / 4"), "table", "table"),
}


def tables_of(kernel, boundary, layout, blur):
    changes = {"kernel": dict.fromkeys(("ff", "fl", "ll"), kernel)}
    if boundary != "none":
        changes["boundary"] = {"kind": boundary, "low": -1, "high": 1}
    system = tpbb.Scenario().updated(changes).system
    mesh = Grid(-1, 1, 129)
    if layout == "nodes":
        return on_mesh.prepare_for_nodes(system, mesh, blur)
    return on_mesh.prepare_for_cells(Volumes(system, mesh), blur)


def assert_sums_as_the_tables_do(forces, terms):
    _, points, nodes = forces.tables.shape
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.ones(points), 2)
    felt = random.normal(size=(2, nodes))
    velocity, adjoint = np.zeros((2, nodes)), np.zeros((2, points))
    compressed.add_velocities(terms, weights, velocity)
    compressed.add_velocities_adjoint(terms, weights, felt, adjoint)

    for population, partner, table in zip(*forces[:3], strict=True):
        velocity[population] -= weights[partner] @ table
        adjoint[partner] -= table @ felt[population]
    allowed = 2 * compressed.TOLERANCE * np.abs(forces.tables).max()
    assert np.abs(velocity).max() <= allowed
    assert np.abs(adjoint).max() <= allowed * np.abs(felt).sum()


@pytest.mark.parametrize("blur", [0, 0.1])
@pytest.mark.parametrize("layout", ["nodes", "cells"])
@pytest.mark.parametrize("boundary", ["none", "reflecting", "periodic"])
@pytest.mark.parametrize("name", KERNELS)
def test_terms_give_the_tables_velocities_and_their_transpose(name, boundary, layout, blur):
    forces = tables_of(KERNELS[name][0], boundary, layout, blur)
    assert_sums_as_the_tables_do(forces, compressed.compress(forces, occupied=128))


@pytest.mark.parametrize("name", KERNELS)
def test_a_table_gets_the_form_that_suits_its_kernel(name):
    kernel, on_line, on_circle = KERNELS[name]
    for boundary, form in ("none", on_line), ("periodic", on_circle):
        terms = compressed.compress(tables_of(kernel, boundary, "cells", 0), occupied=128)
        counts = {
            "products": len(terms.at_points),
            "ramps": len(terms.shifts),
            "table": len(terms.remaining.tables),
        }
        if form:
            assert [kind for kind, count in counts.items() if count] == [form]


def test_a_normalised_kernel_keeps_its_table_beside_others_that_are_compressed():
    bound = {"name": "bounded_confidence", "radius": 0.4}
    kernels = {"ff": bound | {"normalised": True}, "fl": bound}
    system = tpbb.Scenario().updated({"kernel": kernels, "engine": "mean_field"}).system
    forces = on_mesh.prepare_for_nodes(system, Grid(-1, 1, 65), 0)
    terms = compressed.compress(forces, occupied=65)
    assert len(terms.remaining.tables) == 1

    weights = np.random.default_rng(0).dirichlet(np.ones(65), 2)
    fast, plain = np.zeros((2, 2, 65))
    compressed.add_velocities(terms, weights, fast)
    on_mesh.add_velocities(forces, weights, plain)
    np.testing.assert_allclose(fast, plain, atol=1e-12)
