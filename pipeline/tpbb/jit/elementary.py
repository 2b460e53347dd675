"""exp, log and powers that vectorise. A call of the C library keeps a whole loop scalar.

In double precision, exp and log are within two units of the last place, and xʸ within that times
1 + |y·log x|. The single ones have the accuracy of single precision, and the range of double.
`internals/vectorising.py` puts them into kernels and formulas, in place of NumPy's and `math`'s.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from tpbb.jit.decorators import INLINE_FLAGS

_LOG2 = math.log(2)
#: A double keeps its exponent above this many bits of mantissa.
_MANTISSA_BITS = 52
#: This is the least exponent of a double that is not subnormal.
_MIN_EXPONENT = -1022
#: Adding this rounds a number to an integer, and leaves that integer in the last bits of the sum.
_ROUNDING_SHIFT = 1.5 * 2.0**_MANTISSA_BITS
#: Beyond ± this argument, exp overflows or gives 0.
_EXP_LIMIT = 710
#: These are the bits of the double √½.
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
#: log multiplies numbers below _TINY by 2 to the power _TINY_SHIFT, so that none is subnormal.
_TINY = 1e-300
_TINY_SHIFT = 100
_TINY_SCALE = 2.0**_TINY_SHIFT


class Elementary(NamedTuple):
    """An Elementary holds the vectorising forms of exp(x), log(x) and xʸ for one precision."""

    exp: Callable[..., Any]
    log: Callable[..., Any]
    power: Callable[..., Any]


@register_jitable(**INLINE_FLAGS)
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial at x by Horner's rule. The highest power's coefficient comes first."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


def _make_exp(real: Any, degree: int, log2_high: float, log2_low: float) -> Any:
    """Build a vectorising exp that calculates in the float type `real`, with a series of `degree`.

    log 2 is `log2_high` + `log2_low`, where small multiples of the first part are exact.
    """
    series = tuple(real(1 / math.factorial(k)) for k in range(degree, -1, -1))

    def exp(x: Any) -> Any:
        """Return exp(x) as 2ⁿ·exp(r), where r = x − n·log 2 is small enough for Taylor's series."""
        z = real(x)
        z = real(-_EXP_LIMIT) if z < real(-_EXP_LIMIT) else z
        z = real(_EXP_LIMIT) if z > real(_EXP_LIMIT) else z
        n = np.rint(z * real(1 / _LOG2))
        # The bits of 2ⁿ⁻¹ are built, since 2ⁿ itself overflows for the largest finite results.
        exponent = np.float64(n if n > real(_MIN_EXPONENT) else real(_MIN_EXPONENT))
        biased_exponent = np.float64(exponent + (_ROUNDING_SHIFT - _MIN_EXPONENT))
        exp_r = polynomial(series, z - n * real(log2_high) - n * real(log2_low))
        half_scale = np.int64(biased_exponent.view(np.int64) << _MANTISSA_BITS).view(np.float64)
        return (exp_r + exp_r) * half_scale

    return _with_fast_form(lambda x: np.exp(x), exp)


def _make_log(real: Any, degree: int, log2_high: float, log2_low: float) -> Any:
    """Build a vectorising log that calculates in the float type `real`, with a series of `degree`.

    `degree` is odd. log 2 is `log2_high` + `log2_low`, where small multiples of the first part are
    exact.
    """
    series = tuple(real(2 / k) for k in range(degree, 1, -2))

    def log(x: Any) -> Any:
        """Return log(x) as n·log 2 + log(1 + f), where x = 2ⁿ·(1 + f) and √½ ≤ 1 + f < √2.

        With s = f/(f + 2), log(1 + f) is the quickly converging series 2s + 2s³/3 + 2s⁵/5 + ...
        """
        is_tiny = x < _TINY
        bits = np.float64(x * _TINY_SCALE if is_tiny else x).view(np.int64)
        exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
        f = real(np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64) - 1)
        n = real(np.int32(exponent))
        s = f / (f + real(2))
        if is_tiny:
            n = n - real(_TINY_SHIFT)
        # The small terms are added first, so that rounding doesn't lose them.
        result = n * real(log2_high) + (
            s + s + (s * s * s * polynomial(series, s * s) + n * real(log2_low))
        )
        result = result if x < np.inf else real(x)
        if x > 0:
            return result
        return real(-np.inf if x == 0 else np.nan)

    return _with_fast_form(lambda x: np.log(x), log)


def _make_power(real: Any, exp: Any, log: Any) -> Any:
    """Build a vectorising xʸ from an `exp` and a `log` that calculate in the float type `real`."""

    def power(x: Any, y: Any) -> Any:
        """Return xʸ as ±exp(y·log|x|), with the signs and special cases of C's `pow`."""
        # `&` and `|` don't branch, as `and` and `or` would.
        magnitude = exp(real(y) * log(abs(x)))
        y_is_whole = np.floor(y) == y
        if y_is_whole & (y > 0) & (np.floor(x) == x):  # so that 2³ is exactly 8
            magnitude = np.rint(magnitude)

        y_is_even = np.floor(y * 0.5) * 2 == y
        if y_is_even:
            for_negative_x = magnitude
        elif y_is_whole:
            for_negative_x = -magnitude
        else:
            for_negative_x = np.nan
        if (x == -np.inf) & (not y_is_whole):
            for_negative_x = magnitude

        if (y == 0) | (x == 1):
            return 1.0
        return for_negative_x if x < 0 else magnitude

    return _with_fast_form(lambda x, y: x**y, power)


def _with_fast_form(plain: Any, fast: Any) -> Any:
    """Return the function `plain`, after telling Numba to compile it as `fast` where that applies.

    `fast` applies to single numbers of which the last is a float. Arrays and integer exponents are
    left to `plain`.
    """

    def choose(*argument_types: Any) -> Any:
        """Return the fast or the plain implementation, for a call with these Numba types."""
        all_numbers = all(isinstance(kind, types.Float | types.Integer) for kind in argument_types)
        return fast if all_numbers and isinstance(argument_types[-1], types.Float) else plain

    # Numba checks that all three functions have the same parameters, annotations included.
    fast.__annotations__ = {}
    choose.__wrapped__ = plain  # type: ignore[attr-defined]
    overload(plain, jit_options=INLINE_FLAGS, strict=False)(choose)
    return plain


def _make_functions(
    real: Any, *, exp_degree: int, log_degree: int, log2_high: float, log2_low: float
) -> Elementary:
    """Build exp, log and xʸ for the float type `real`, from series of the given degrees.

    log 2 is `log2_high` + `log2_low`, where small multiples of the first part are exact.
    """
    exp = _make_exp(real, exp_degree, log2_high, log2_low)
    log = _make_log(real, log_degree, log2_high, log2_low)
    return Elementary(exp, log, _make_power(real, exp, log))


DOUBLE = _make_functions(
    np.float64,
    exp_degree=13,
    log_degree=21,
    log2_high=0.6931471803691238,
    log2_low=1.9082149292705877e-10,
)
SINGLE = _make_functions(
    np.float32,
    exp_degree=6,
    log_degree=7,
    log2_high=0.693359375,
    log2_low=-2.1219444005469057e-4,
)
