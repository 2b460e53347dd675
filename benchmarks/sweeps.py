"""The pipeline's own cost: planning, and a second worker."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import tpbb
from benchmarks import floors
from benchmarks.measure import command_seconds, report, timed
from tpbb.sweeps.reading.composition import CONF

THOUSAND = ["cost.gamma=range(1,11)", "cost.a_f=range(1,11)", "cost.a_l=range(1,11)"]
STOCK = """
import hydra, tpbb
hydra.main("conf", "config", version_base="1.3")(lambda config: None)()
"""


def main():
    ours, stock = command_seconds("--dry-run", *THOUSAND), _stock_multirun()
    report("tpbb run --dry-run of 1,000 points", ours, "s")
    report("stock Hydra multirun of a function that does nothing", stock, "s")
    report("the floor", floors.of_planning(), "s")
    report("planning speed-up", stock / ours, "×", at_least=10)

    one, two = np.array([[_launch(workers) for workers in (1, 2)] for _ in range(3)]).swapaxes(0, 1)
    speed_up, in_runs = np.median(one / two, axis=0)
    report("32 runs of Test 1 at the paper's size, one worker", np.median(one[:, 0]), "s")
    report("  speed-up with two workers", speed_up, "×", at_least=1.7)
    report("  the limit, from the runs' own times", 2 * in_runs, "×")
    report("  the floor with two", floors.of_command([tpbb.configure()], replicas=32), "s")


def _launch(workers):
    """The command's time, and the sum of its runs', which grows if the cores share anything."""
    with tempfile.TemporaryDirectory() as folder:
        sweep = Path(folder, "sweep")
        seconds = command_seconds("replicas=32", f"cluster.workers={workers}", f"output={sweep}")
        return seconds, float(tpbb.open_sweep(sweep)["seconds"].sum())


def _stock_multirun():
    with tempfile.TemporaryDirectory() as folder:
        config = shutil.copytree(CONF, Path(folder, "conf")) / "config.yaml"
        config.write_text(config.read_text().replace("- override hydra/sweeper: tpbb_dask", ""))
        Path(folder, "app.py").write_text(STOCK)
        command = [sys.executable, "app.py", "-m", *THOUSAND]
        return timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))[
            0
        ]
