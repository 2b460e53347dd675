"""The parts of the reference that come from the code, and are appended to their pages in the site.

The list of keys is generated too, by `keys.py`. That one is committed, so that it can also be read
as Markdown.
"""

import contextlib
import inspect
import io
import os
from unittest import mock

import tpbb
from tpbb import cli
from tpbb.analysis.accessor import Accessor

#: `tpbb run --help` goes on with the keys from here, and those have a page of their own.
_KEYS_IN_HELP = "Keys, set as in"


def commands():
    """Return a section for each command, with its help."""
    sections = []
    for name in cli.COMMANDS:
        printed = io.StringIO()
        with (
            mock.patch.dict(os.environ, COLUMNS="92", NO_COLOR="1"),
            contextlib.redirect_stdout(printed),
            contextlib.suppress(SystemExit),
        ):
            cli.main([name, "--help"])
        text = printed.getvalue().partition(_KEYS_IN_HELP)[0].strip()
        sections.append(f"\n## tpbb {name}\n\n```text\n{text}\n```\n")
    return "".join(sections)


def python():
    """Return sections with the docstring of every public function, method and class."""
    functions = [name for name in tpbb.__all__ if inspect.isfunction(getattr(tpbb, name))]
    described_apart = {"Scenario", "Feedback", "InputError", "NumericalError", *functions}
    groups = [name for name in tpbb.__all__ if name not in described_apart]
    methods = [name for name in vars(Accessor) if not name.startswith("_")]
    sections = {
        "Functions": [f"autofunction:: tpbb.{name}" for name in functions],
        "Methods of `ds.tpbb`": [
            f"autoclass:: {Accessor.__module__}.Accessor()\n   :members: {', '.join(methods)}"
        ],
        "Scenarios": ["autoclass:: tpbb.Scenario(**settings)\n   :members: updated"]
        + [f"autoclass:: tpbb.{name}(**settings)" for name in groups],
        "Feedback maps": ["autoclass:: tpbb.Feedback()\n   :members: to_xarray"],
        "Errors": [f"autoexception:: tpbb.{name}" for name in ("InputError", "NumericalError")],
    }
    return "".join(
        f"\n## {title}\n" + "".join(f"\n```{{eval-rst}}\n.. {entry}\n```\n" for entry in entries)
        for title, entries in sections.items()
    )


GENERATED = {"reference/commands": commands, "reference/python": python}


def append_generated(app, page, source):
    """Append its generated part to a page that has one."""
    if page in GENERATED:
        source[0] += GENERATED[page]()


def keep_formulas(app, kind, name, member, options, lines):
    """Make each indented formula of a docstring a literal block, so that it keeps its lines."""
    for index in range(len(lines) - 1, 1, -1):
        is_indented = lines[index].startswith("    ") and not lines[index - 1]
        if is_indented and lines[index - 2][:1] not in (" ", ""):
            lines[index:index] = ["::", ""]


def setup(app):
    app.connect("source-read", append_generated)
    app.connect("autodoc-process-docstring", keep_formulas, priority=100)
    return {"parallel_read_safe": True}
