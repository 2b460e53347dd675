"""Imports matplotlib whatever `MPLBACKEND` says.

Matplotlib refuses to load if that variable names a backend that isn't installed. This happens to
any command that is run from a notebook whose kernel lives in another environment. Our figures are
saved without a backend.
"""

import contextlib
import importlib
import os
import sys

from tpbb.errors import InputError


def import_matplotlib() -> None:
    """Import matplotlib. A valid `MPLBACKEND` still holds for the user's own figures."""
    if "matplotlib" in sys.modules:
        return
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        matplotlib = importlib.import_module("matplotlib")
    except UnicodeDecodeError:
        raise InputError("matplotlib can't read your matplotlibrc. Save it as UTF-8.") from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
