"""The `tpbb` command.

This module picks the subcommand, and turns errors into messages and exit statuses. Each subcommand
is the module of its name, whose `main(parser, arguments)` returns the exit status. Only the chosen
one is imported, since some need matplotlib.

Read the parts in this order:

1. `run` launches a sweep, and `summary` prints its results.
2. `common` has the options and helpers of the commands that read a sweep.
3. `status`, `query`, `plot`, `report` and `export` read a sweep.
4. `merge` and `remove` edit one.
"""

import argparse
import atexit
import functools
import gc
import importlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import tpbb
from tpbb import interrupts, streams
from tpbb.errors import ClusterError, InputError, suggest

#: Each subcommand, with its line in `tpbb --help`.
COMMANDS = {
    "run": "run a sweep, or whatever is still missing from it",
    "status": "count a sweep's runs, and list its failures",
    "query": "tabulate statistics over replicas, and find the best points",
    "plot": "draw a sweep's figures",
    "report": "write a sweep's report as one HTML page",
    "export": "write a sweep as NetCDF or CSV",
    "merge": "add other sweeps' runs to a sweep",
    "remove": "remove points from a sweep",
}

# The exit statuses.
DONE = 0
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


class CommandParser(argparse.ArgumentParser):
    """A CommandParser parses a subcommand's arguments, and reports mistakes like any bad input."""

    def error(self, message: str) -> NoReturn:
        """Raise `InputError`, where argparse would print the whole usage and exit."""
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals without UTF-8
    if argv is not None:
        with streams.closed_pipes_ignored():
            return _run_command(list(argv))
    # As it exits, Python would spend a second on collecting what the system frees anyway.
    atexit.register(gc.freeze)
    streams.ignore_closed_pipes()  # for good, since Python flushes the streams again as it exits
    return _run_command(sys.argv[1:])


def _run_command(arguments: list[str]) -> int:
    """Run the command and return its exit status. Expected errors get one line, no traceback."""
    try:
        # A batch system ends a job with SIGTERM. It deserves the same tidy stop as Ctrl-C.
        with interrupts.watching(signal.SIGINT, signal.SIGTERM), warnings.catch_warnings():
            warnings.showwarning = functools.partial(_show_warning, set())
            status = _dispatch(arguments)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except InputError as error:
        return _complain(error, BAD_INPUT)
    except (ClusterError, OSError) as error:
        return _complain(error, FAILED)
    except KeyboardInterrupt:
        return _complain("interrupted", INTERRUPTED)


def _dispatch(arguments: list[str]) -> int:
    """Run the subcommand that the first argument names, or show the help or the version."""
    name = arguments[0] if arguments else "--help"
    if name in ("-h", "--help"):
        _print_help()
        return DONE
    if name == "--version":
        print(f"tpbb {tpbb.__version__}")
        return DONE
    if name not in COMMANDS:
        raise InputError(f"unknown command {name!r}. {suggest(name, COMMANDS)}")
    command = importlib.import_module(f"tpbb.cli.{name}")
    summary = COMMANDS[name]
    parser = CommandParser(
        prog=f"tpbb {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        add_help=name != "run",  # `run` has its own, which also lists the configuration keys
        allow_abbrev=False,
    )
    return int(command.main(parser, arguments[1:]))


def _print_help() -> None:
    """Print what tpbb is, and list its subcommands."""
    purpose = str(tpbb.__doc__).splitlines()[0]
    commands = "\n".join(f"  {command:<8}{summary}" for command, summary in COMMANDS.items())
    print(f"usage: tpbb COMMAND ...\n\n{purpose}\n\n{commands}\n")
    print("`tpbb COMMAND --help` explains a command, and `tpbb --version` shows the version.")


def _complain(problem: object, status: int) -> int:
    """Print the problem on standard error, and return the exit status that is given."""
    print(f"tpbb: {problem}", file=sys.stderr)
    return status


def _show_warning(shown: set[str], message: Any, *details: Any, **more: Any) -> None:
    """Print a warning as one line, without its file and source, unless it is among those `shown`.

    Python itself would repeat a warning that two variables of one table both give.
    """
    if str(message) not in shown:
        shown.add(str(message))
        print(f"Warning: {message}", file=sys.stderr)
