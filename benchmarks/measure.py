"""Timing, peak memory and the lines of the report."""

import contextlib
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

#: The names of the lines that were reported, and those outside their bounds.
reported, missed = [], []
SERVING = """
import json, sys
names = {}
for line in sys.stdin:
    exec(json.loads(line), names)
    print(json.dumps(names.pop("result", None)), flush=True)
"""


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def fastest(*works, repeats=3):
    """The best time and the result of each. They take turns, so a busy spell hits them all."""
    return [min(found, key=lambda turn: turn[0]) for found in _turns(works, repeats)]


def in_turns(*works, turns=5):
    """The times over (work, turn), and the last results.

    The median of two works' ratios is steadier than the ratio of their best times, which favours
    the one that happens on a quiet spell.
    """
    found = _turns(works, turns)
    times = np.array([[seconds for seconds, _ in each] for each in found])
    return times, [each[-1][1] for each in found]


def _turns(works, count):
    return list(zip(*([timed(work) for work in works] for _ in range(count)), strict=True))


def ticks():
    """How long the cores have worked, and how long a virtual machine's host kept them waiting."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


@contextlib.contextmanager
def interpreter(env=None):
    """Yields a function that runs code in one other process, and gives the `result` that it set."""

    def run(code):
        print(json.dumps(code), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with subprocess.Popen(
        [sys.executable, "-c", SERVING],
        env=os.environ | (env or {}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield run


def in_new_process(code, env=None):
    """The `result` that the code sets, and the process's own peak memory in bytes (Linux)."""
    ending = (
        "\nimport json, re"
        "\npeak = re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]"
        "\nprint(json.dumps([result, 1024 * int(peak)]))"
    )
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-c", code + ending],
            cwd=folder,
            env=os.environ | (env or {}),
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def command(*arguments, env=None):
    """The time of `tpbb` in an empty folder, start-up included, and its own peak memory."""
    code = f"import sys, tpbb.cli\nsys.argv[1:] = {[*map(str, arguments)]}\n"
    seconds, (status, peak) = timed(lambda: in_new_process(code + "result = tpbb.cli.main()", env))
    assert status == 0, arguments
    return seconds, peak


def command_seconds(*arguments, env=None):
    return command("run", *arguments, env=env)[0]


def report(name, value, unit="", *, at_least=-math.inf, at_most=math.inf, digits=3):
    target = f"≥ {at_least:g}" if at_least > -math.inf else ""
    target = f"≤ {at_most:g}" if at_most < math.inf else target
    if not at_least <= value <= at_most:
        heading = next((line for line in reversed(reported) if not line.startswith(" ")), "")
        missed.append(f"{heading}: {name.strip()}" if name.startswith(" ") else name)
        target += "  MISSED"
    reported.append(name)
    print(f"  {name:<64}{value:>10.{digits}g} {unit:<4}{target}", flush=True)


def report_over_floor(name, value, floor, unit="s"):
    report(name, value, unit)
    report("  the floor", floor, unit)
