"""A `functools.partial` serves as a controller or a kernel, as a plain function does."""

from functools import partial

import numpy as np
import pytest

import tpbb
from support import assert_same_results, scenario
from tpbb.engines import run_key

SMALL = {"engine": "mean_field", "mean_field.particles": 20, "horizon": 0.2}


def pull(t, y, followers, leaders, gain, aim=0.0):
    return gain * (aim - y)


def push(t, y, followers, leaders, gain, aim=0.0):
    return gain * (y - aim)


def towards(aims, t, y, followers, leaders, *, gain):
    return gain * (aims[len(aims) // 2] - y)


def bell(x, y, radius, height=1.0):
    return height / (1 + ((x - y) / radius) ** 2)


def small(**changes):
    return scenario().updated(SMALL | {"controller": "none"} | changes)


def cost(controller, **parameters):
    return float(
        tpbb.simulate(small(controller=controller, control={"params": parameters}))["cost"]
    )


def test_bound_arguments_act_as_parameters_do():
    expected = cost(pull, gain=2, aim=0.5)
    assert expected != cost(pull, gain=2)
    assert cost(partial(pull, gain=2, aim=0.5)) == expected
    assert cost(partial(pull, gain=2), aim=0.5) == expected
    assert cost(partial(pull, aim=0.5), gain=2) == expected
    assert cost(partial(towards, [0.5], gain=2)) == expected


def test_a_setting_does_not_replace_a_bound_argument():
    with pytest.warns(UserWarning, match="control.params.gain has no effect"):
        assert cost(partial(pull, gain=2), gain=5) == cost(pull, gain=2)


def test_the_key_follows_the_function_and_its_arguments():
    def key(function):
        return run_key(small(controller=function))

    aims = np.zeros(2000)
    other_aims = np.where(np.arange(2000) == 1000, 0.5, aims)
    controllers = [partial(pull, gain=1), partial(pull, gain=2), partial(push, gain=1)]
    controllers += [partial(towards, values, gain=1) for values in (aims, other_aims)]
    assert len(set(map(key, controllers))) == len(controllers)
    assert key(partial(pull, gain=1, aim=2)) == key(partial(pull, aim=2, gain=1))


def test_a_kernels_bound_radius_wins_over_the_default_setting():
    kernel = tpbb.Kernel(name=partial(bell, radius=0.5), params={"height": 4})
    assert kernel.at(0.0, [0.5]) == pytest.approx(2)


@pytest.mark.slow
def test_a_kernel_is_compiled_with_its_bound_arguments():
    bound = tpbb.simulate(small(kernel={"ff.name": partial(bell, radius=0.5)}))
    plain = tpbb.simulate(small(kernel={"ff.name": bell, "ff.radius": 0.5}))
    assert float(bound["cost"]) == pytest.approx(float(plain["cost"]), rel=1e-12)


def test_a_sweep_names_stores_and_repeats_partials(sweep, capsys):
    controllers = [partial(pull, gain=gain, aim=0.5) for gain in (1, 2)]
    dataset = sweep(SMALL | {"sweep": {"controller": controllers}})
    names = [name.rpartition(".pull")[2] for name in dataset["controller"].values.tolist()]
    assert names == ["(aim=0.5,gain=1)", "(aim=0.5,gain=2)"]
    assert dataset["cost"].values.ravel().tolist() == list(map(cost, controllers))
    assert_same_results(tpbb.sweep("out", "output=again", "cluster=serial"), dataset)
    assert "bytecode" not in capsys.readouterr().err


def test_partials_that_look_alike_are_points_of_their_own(sweep):
    controllers = [partial(towards, np.full(1, aim), gain=1) for aim in (0.5, 0.5 + 1e-9)]
    study = {"cost.target": [0.5], "sweep": {"controller": controllers}}
    assert len(set(sweep(SMALL | study)["cost"].values.ravel())) == 2


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (partial(pull, gian=1), "binds what its function can't take: .* 'gian'"),
        (partial(pull, t=0, gain=1), "must take t, y, followers, leaders"),
        (partial(pull, gain=object()), "it uses a object as an argument of .*pull"),
        (partial(np.add, 1), "is not a function written in Python"),
    ],
)
def test_a_partial_that_cannot_serve_is_refused(controller, message):
    with pytest.raises(tpbb.InputError, match=message):
        small(controller=controller)
