import argparse
import functools
import importlib
import os
import platform
import sys

# Peers get one core too. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

NAMES = (
    "bellman",
    "grids",
    "dsmc",
    "uncontrolled",
    "particles",
    "sizes",
    "threads",
    "paper",
    "startup",
    "planning",
    "plans",
    "sweeps",
    "launches",
    "feeding",
    "million",
    "report",
    "controllers",
    "kernels",
    "noise",
    "dimensions",
    "feedbacks",
    "robustness",
    "regression",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", choices=NAMES, help="default: all")
    parser.add_argument("--base", default="HEAD", help="the commit for `regression`")
    options = parser.parse_args()
    from benchmarks.measure import missed, ticks, timed

    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in options.names or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        arguments = [options.base] if name == "regression" else []
        before, (seconds, _) = ticks(), timed(functools.partial(module.main, *arguments))
        worked, stolen = ticks() - before
        print(f"  ({seconds:.0f} s. The host withheld {stolen / (worked + stolen):.0%} of it.)")
    if missed:
        sys.exit("\n  ".join(["\nMissed:", *missed]))


if __name__ == "__main__":
    main()
