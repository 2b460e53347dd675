"""The functions of users' expressions, in single precision throughout, so that loops vectorise.

One call of the C library keeps a whole loop scalar, and one double halves the width of its vectors.
These functions take and return `float32`, and have neither. Their errors are about 10⁻⁶ of the
result, or of the argument for `sin` and `cos`, and they overflow beyond 3·10³⁸.

`elementary` has an exp, a log and powers with the range of double precision, for the engines.
"""

import math

import numpy as np
from numpy import float32

from tpbb.jit.decorators import jitable
from tpbb.jit.elementary import polynomial

_ZERO, _HALF, _ONE, _TWO = float32(0), float32(0.5), float32(1), float32(2)
_INFINITY, _NAN = float32(np.inf), float32(np.nan)
#: Each constant is the sum of two parts, where small multiples of the first are exact.
_LOG2_HIGH, _LOG2_LOW = float32(0.693359375), float32(math.log(2) - 0.693359375)
_PI_HIGH, _PI_LOW = float32(3.140625), float32(math.pi - 3.140625)
#: A float32 keeps its exponent, plus this bias, above so many bits of mantissa.
_EXPONENT_BIAS, _MANTISSA_BITS = 127, 23
#: Adding this to an integer leaves it, with the bias, in the last bits of the sum.
_EXPONENT_SHIFT = float32(2.0**_MANTISSA_BITS + _EXPONENT_BIAS)
#: exp is 0 at the first of these arguments, and infinite at the second.
_EXP_LOWEST, _EXP_HIGHEST = float32(-88), float32(89)
_SQRT_HALF_BITS = int(float32(0.5**0.5).view(np.int32))

# These are the Taylor series of (exp(r) − 1)/r in r, and of sin(r)/r and atan(r)/r in r².
_EXPM1_SERIES = tuple(float32(1 / math.factorial(k)) for k in range(6, 0, -1))
_SIN_SERIES = tuple(float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_ATAN_SERIES = tuple(float32((-1) ** k / (2 * k + 1)) for k in range(6, -1, -1))
#: This is the series of log((1 + s)/(1 − s))/s in s².
_LOG_SERIES = tuple(float32(2 / k) for k in (7, 5, 3, 1))


@jitable
def _split_exp(x: float32) -> tuple[float32, float32]:
    """Write x as n·log 2 + r with a small r, and return 2ⁿ and exp(r) − 1."""
    x = _EXP_LOWEST if x < _EXP_LOWEST else x
    x = _EXP_HIGHEST if x > _EXP_HIGHEST else x
    n = np.rint(x * float32(1 / math.log(2)))
    r = x - n * _LOG2_HIGH - n * _LOG2_LOW
    biased_exponent = float32(n + _EXPONENT_SHIFT).view(np.int32)
    scale = np.int32(biased_exponent << _MANTISSA_BITS).view(float32)
    return scale, r * polynomial(_EXPM1_SERIES, r)


@jitable
def exp(x: float32) -> float32:
    """Return eˣ."""
    scale, rest = _split_exp(x)
    return scale * (rest + _ONE)


@jitable
def expm1(x: float32) -> float32:
    """Return eˣ − 1, which is accurate for a small x too."""
    scale, rest = _split_exp(x)
    return rest if scale == _ONE else scale * (rest + _ONE) - _ONE


@jitable
def log(x: float32) -> float32:
    """Return log x as n·log 2 + log m, where x = 2ⁿ·m and √½ ≤ m < √2."""
    bits = float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(float32)
    s = (mantissa - _ONE) / (mantissa + _ONE)
    result = float32(exponent) * float32(math.log(2)) + s * polynomial(_LOG_SERIES, s * s)
    result = result if x < _INFINITY else x
    result = -_INFINITY if x == _ZERO else result
    return _NAN if x < _ZERO else result


@jitable
def log1p(x: float32) -> float32:
    """Return log(1 + x). A second term restores what is lost when 1 + x is rounded."""
    rounded = _ONE + x
    lost = x - (rounded - _ONE)
    return log(rounded) + (lost if abs(x) < _HALF else _ZERO)


@jitable
def log2(x: float32) -> float32:
    """Return the logarithm to the base 2."""
    return log(x) * float32(1 / math.log(2))


@jitable
def log10(x: float32) -> float32:
    """Return the logarithm to the base 10."""
    return log(x) * float32(1 / math.log(10))


@jitable
def _is_even(n: float32) -> bool:
    """Tell whether a number is an even integer."""
    return np.floor(n * _HALF) * _TWO == n


@jitable
def power(x: float32, y: float32) -> float32:
    """Return xʸ as ±exp(y·log|x|). A negative x needs a whole y."""
    magnitude = exp(y * log(abs(x)))
    sign_if_negative = -_ONE if np.floor(y) == y else _NAN
    sign_if_negative = _ONE if _is_even(y) else sign_if_negative
    result = sign_if_negative * magnitude if x < _ZERO else magnitude
    return _ONE if y == _ZERO else result


@jitable
def mod(x: float32, y: float32) -> float32:
    """Return x % y, which has the sign of y."""
    return x - y * np.floor(x / y)


@jitable
def _sin_beyond(x: float32, half_turns: float32) -> float32:
    """Return sin(x − half_turns·π), where that angle is at most π/2 in size."""
    r = x - half_turns * _PI_HIGH - half_turns * _PI_LOW
    return r * polynomial(_SIN_SERIES, r * r)


@jitable
def sin(x: float32) -> float32:
    """Return sin x, from the nearest of its zeros n·π."""
    n = np.rint(x * float32(1 / math.pi))
    value = _sin_beyond(x, n)
    return value if _is_even(n) else -value


@jitable
def cos(x: float32) -> float32:
    """Return cos x, from the nearest of its zeros (n + ½)·π."""
    n = np.floor(x * float32(1 / math.pi))
    value = _sin_beyond(x, n + _HALF)
    return -value if _is_even(n) else value


@jitable
def tan(x: float32) -> float32:
    """Return tan x."""
    return sin(x) / cos(x)


@jitable
def _angle(rise: float32, run: float32) -> float32:
    """Return the angle of the vector (run, rise), neither of whose parts is negative.

    The vector is turned back by 0, π/4 or π/2, whichever leaves the least slope for the series.
    """
    is_flat = rise <= run * float32(math.tan(math.pi / 8))
    is_steep = run <= rise * float32(math.tan(math.pi / 8))
    turn = _ZERO if is_flat else (float32(math.pi / 2) if is_steep else float32(math.pi / 4))
    turned_rise = rise if is_flat else (-run if is_steep else rise - run)
    turned_run = run if is_flat else (rise if is_steep else rise + run)
    slope = turned_rise / turned_run
    return turn + slope * polynomial(_ATAN_SERIES, slope * slope)


@jitable
def atan(x: float32) -> float32:
    """Return the angle whose tangent is x."""
    return np.copysign(_angle(abs(x), _ONE), x)


@jitable
def asin(x: float32) -> float32:
    """Return the angle whose sine is x."""
    return np.copysign(_angle(abs(x), np.sqrt((_ONE - x) * (_ONE + x))), x)


@jitable
def acos(x: float32) -> float32:
    """Return the angle whose cosine is x."""
    return _TWO * _angle(np.sqrt(_ONE - x), np.sqrt(_ONE + x))


@jitable
def sinh(x: float32) -> float32:
    """Return sinh x, in a form that is accurate for a small x too."""
    growth = expm1(abs(x))
    return np.copysign(_HALF * growth * (_ONE + _ONE / (growth + _ONE)), x)


@jitable
def cosh(x: float32) -> float32:
    """Return cosh x."""
    growth = exp(abs(x))
    return _HALF * (growth + _ONE / growth)


@jitable
def tanh(x: float32) -> float32:
    """Return tanh x, in a form that can't overflow."""
    decay = expm1(-_TWO * abs(x))
    return np.copysign(decay / (decay + _TWO), x)


#: Each function by the names that it has in an expression. NumPy's other ones vectorise already.
FUNCTIONS = {
    **{"exp": exp, "expm1": expm1, "pow": power, "mod": mod},
    **{"log": log, "log1p": log1p, "log2": log2, "log10": log10},
    **{"sin": sin, "cos": cos, "tan": tan, "sinh": sinh, "cosh": cosh, "tanh": tanh},
    **{"asin": asin, "acos": acos, "atan": atan, "arcsin": asin, "arccos": acos, "arctan": atan},
}
