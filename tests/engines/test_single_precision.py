"""The functions of expressions in single precision, against NumPy's in double precision."""

import itertools

import numba
import numpy as np
import pytest

from tpbb.jit import single_precision
from tpbb.user.expressions import FUNCTIONS

SIZES = np.concatenate([np.geomspace(1e-9, 1, 500), np.linspace(0, 60, 2001)])
ARGUMENTS = np.concatenate([SIZES, -SIZES, [1, -1, 200, -200, np.nan]]).astype(np.float32)


def elementwise(function, *arguments):
    compiled = numba.njit(error_model="numpy")(function)
    values = np.array([compiled(*each) for each in zip(*arguments, strict=True)])
    assert compiled.nopython_signatures[0].return_type == numba.float32
    return values


def exactly(function, *arguments):
    with np.errstate(all="ignore"):
        return function(*(argument.astype(float) for argument in arguments)).astype(np.float32)


@pytest.mark.parametrize("name", sorted(single_precision.FUNCTIONS.keys() - {"pow", "mod"}))
def test_a_function_of_one_number_is_accurate(name):
    is_periodic = name in ("sin", "cos", "tan")
    arguments = ARGUMENTS[np.abs(np.cos(ARGUMENTS)) > 0.01] if name == "tan" else ARGUMENTS
    np.testing.assert_allclose(
        elementwise(single_precision.FUNCTIONS[name], arguments),
        exactly(FUNCTIONS[name].implementation, arguments),
        rtol=2e-6,
        atol=1e-8 if is_periodic else 0,
    )


@pytest.mark.parametrize(("name", "exact"), [("pow", np.power), ("mod", np.mod)])
def test_powers_and_remainders_have_the_usual_signs_and_special_cases(name, exact):
    numbers = [0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 2.25, -7.75]
    x, y = np.array(list(itertools.product(numbers, numbers)), np.float32).T
    values = elementwise(single_precision.FUNCTIONS[name], x, y)
    np.testing.assert_allclose(values, exactly(exact, x, y), rtol=4e-6)
