"""Holds a user's Python function, for use as a kernel or a controller."""

import contextlib
import functools
import inspect
from types import FunctionType
from typing import Any, Self

import numpy as np

from tpbb.settings import digest
from tpbb.user.roles import Role, compiled_elementwise
from tpbb.user.transcripts import libraries, partials
from tpbb.user.transcripts.loader import LoadedTranscript, load
from tpbb.user.transcripts.writer import Transcript, transcribe
from tpbb.user.vocabulary import Shape

#: A stored function's file starts with this, and goes on with the transcript.
_HEADER = '''"""{name}, as a sweep used it.

`tpbb run DIR` runs this file, and refuses it if it has been edited.
"""

FINGERPRINT = {fingerprint!r}
USES = {uses!r}

'''
#: A kernel's values on whole arrays are compared with those on single pairs at this many places.
_SPOT_CHECKS = 37
#: For each shared copy of a user's function, this lists that function and all its helpers.
_with_helpers: dict[Shape, list[FunctionType]] = {}


class UserFunction(str):
    """A user's Python function as the value of a setting.

    As a string it is the function's dotted path, with any values that a partial binds. It also
    carries the function's transcript, which is a text that builds the function again. Runs call
    only copies that are made from that text.
    """

    role: Role
    transcript: Transcript
    #: The hash that stands for the function in keys.
    fingerprint: str

    @classmethod
    def of(cls, function: Any, role: Role, path: str | None = None) -> Self:
        """Transcribe a Python function, or a partial of one, for its role as kernel or controller.

        `path` is the dotted path by which the user named it, if any. Raises `ValueError` if the
        function can't be keyed, or can't play its role.
        """
        function = getattr(function, "py_func", function)  # unwrap numba.njit
        is_partial = type(function) is functools.partial
        if not inspect.isfunction(partials.wrapped_function(function) if is_partial else function):
            raise ValueError(f"{path or function!r} is not a function written in Python")
        user_function = cls(path or partials.name_of(function))
        _check_signature(function, role, user_function)
        _check_is_synchronous(function, user_function)
        user_function.role = role
        user_function.transcript = transcribe(function)
        user_function.fingerprint = digest(user_function.transcript.text)
        if not role.may_draw:
            _refuse_random_numbers(user_function.transcript)
        return user_function

    @classmethod
    def from_stored(cls, text: str, role: Role, path: str) -> Self:
        """Restore a function by running the file that a sweep kept, in this or an earlier release.

        The function keeps its fingerprint, and so its runs' keys, in any version of Python.
        """
        variables = load(text, lambda routine: routine, compiled_elementwise).variables
        if "USES" in variables:
            user_function = cls(path)
            user_function.role = role
            user_function.transcript = Transcript(text, variables["USES"], without_source=())
        else:  # release 0.2.0 stored an ordinary module
            user_function = cls.of(variables["function"], role, path)
        user_function.fingerprint = variables["FINGERPRINT"]
        return user_function

    def stored(self) -> str:
        """Return the text of the file that a sweep keeps: the transcript, under its fingerprint."""
        header = _HEADER.format(name=self, fingerprint=self.fingerprint, uses=self.transcript.uses)
        return header + self.transcript.text

    @property
    def may_draw(self) -> bool:
        """Whether the function uses any part of a library that may draw random numbers."""
        return any(map(libraries.may_draw, self.transcript.uses))

    @property
    def shape(self) -> Shape:
        """The one callable copy of the function that this whole process shares.

        Compiled loops are cached by the function object, so a new copy would compile them again.
        """
        return _shared_copy(self.transcript.text, self.role)

    def fresh(self) -> Shape:
        """Return a new callable copy of the function, which shares no state with any other copy.

        A controller may remember things between its calls, so each run needs a copy of its own.
        """
        return _load_for_role(self.transcript.text, self.role).function

    def __eq__(self, other: object) -> bool:
        """Compare dotted paths, and with another user's function the fingerprints too.

        An edited function thus differs from its earlier version, although it has the same path.
        """
        if getattr(other, "fingerprint", self.fingerprint) != self.fingerprint:
            return False
        return str.__eq__(self, other) is True  # that is NotImplemented for anything but a string

    def __ne__(self, other: object) -> bool:
        """Negate `__eq__`. The inherited method of `str` would compare only the paths."""
        return not self == other

    __hash__ = str.__hash__


def users_functions_in(shape: Shape) -> list[FunctionType]:
    """List a user's kernel function with all the helpers that it calls, which are compiled with it.

    `shape` is the shared copy of that function. The list is empty for any other kernel's shape.
    """
    return _with_helpers.get(shape, [])


def _check_signature(function: Any, role: Role, name: str) -> None:
    """Raise `ValueError` unless a function takes its role's arguments, and only positional ones."""
    if isinstance(function, functools.partial):
        parameters = partials.free_parameters(function)
        leading = len(partials.leading_parameters(function))
    else:
        parameters = list(partials.get_signature(function, follow_wrapped=True).parameters.values())
        leading = function.__code__.co_argcount
    kinds = {parameter.kind for parameter in parameters}
    positional = {inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.POSITIONAL_ONLY}
    if leading < len(role.takes) or not kinds.issubset(positional):
        required = ", ".join(role.takes)
        raise ValueError(f"{name} must take {required} and then its parameters, with no * or **")


def _check_is_synchronous(function: Any, name: str) -> None:
    """Raise `ValueError` if a call would return a coroutine or a generator, and not a value."""
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        raise ValueError(f"{name} is defined with `async def`, and must be a plain function")
    if inspect.isgeneratorfunction(function):
        raise ValueError(f"{name} uses `yield`, and must return its value")


def _refuse_random_numbers(transcript: Transcript) -> None:
    """Raise `ValueError` if the transcript of a kernel uses a generator of random numbers."""
    for path in transcript.uses:
        if libraries.is_a_generator(path):
            raise ValueError(
                f"it uses {path}, and a kernel must give the same value whenever it is "
                "asked. For randomness in the dynamics, set a population's noise.sigma."
            )


@functools.cache
def _shared_copy(text: str, role: Role) -> Shape:
    """Build a function from its transcript once in this process, and note its helpers."""
    loaded = _load_for_role(text, role)
    _with_helpers[loaded.function] = loaded.functions
    return loaded.function


def _load_for_role(text: str, role: Role) -> LoadedTranscript:
    """Run a function's transcript, with the substitutes for library routines that its role gets.

    A worker may lack a library that the function uses. The `ImportError` then says so.
    """
    try:
        return load(text, role.substitute, role.elementwise)
    except ImportError as error:
        raise ImportError(f"a function needs {error.name}: install it on the workers") from None


def evaluate_on_arrays(shape: Shape, x: np.ndarray, y: np.ndarray, *parameters: float) -> Any:
    """Evaluate a user's kernel function on equally shaped arrays of states on a line.

    The function is written for one pair. It is tried on the whole arrays, which is much faster,
    and that result is taken if spot checks agree. A pair for which it raises gives NaN.
    """

    def at_one_pair(agent: float, partner: float) -> Any:
        try:
            return shape(np.float64(agent), np.float64(partner), *parameters)
        except Exception:  # the caller reports a kernel that is not a number there
            return np.nan

    pair_by_pair = np.vectorize(at_one_pair, otypes=[float])
    spots = np.linspace(0, x.size - 1, _SPOT_CHECKS).astype(int)
    with contextlib.suppress(Exception):
        # The function gets copies, since it may change its arguments in place.
        values = np.broadcast_to(shape(x.copy(), y.copy(), *parameters), x.shape).astype(float)
        expected = pair_by_pair(x.flat[spots], y.flat[spots])
        if np.allclose(values.flat[spots], expected, rtol=1e-12, atol=0, equal_nan=True):
            return values
    return pair_by_pair(x, y)


def evaluate_on_points(shape: Shape, x: np.ndarray, y: np.ndarray, *parameters: float) -> Any:
    """Evaluate a user's kernel function on pairs of states with several axes, one pair at a time.

    `x` and `y` are over (pair, axis). The function gets copies of their rows, since it may change
    them. A pair for which it raises gives NaN.
    """
    values = np.full(len(x), np.nan)
    for pair, (agent, partner) in enumerate(zip(x.copy(), y.copy(), strict=True)):
        with contextlib.suppress(Exception):
            values[pair] = shape(agent, partner, *parameters)
    return values
