"""`tpbb run`: a whole sweep, bad input, dry runs, and tpbb as a Hydra application."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from support import ROOT, TINY, assert_same_results, stamps, stored_runs


@pytest.mark.slow
def test_a_sweep_shares_its_maps_and_does_not_depend_on_the_workers(cli):
    axes = "cost.gamma=1,0.1,0.5", "leaders.mass=0.25,0.5", "replicas=4"
    status, out, err = cli("run", *TINY, *axes, "output=out", "cache=maps", "cluster.workers=2")
    assert status == 0, err
    assert "3 of 3 maps, 24 of 24 runs" in err
    assert "Dashboard: http://127.0.0.1:" in err
    assert "cost_mean" in out and "out/sweep.zarr" in out
    assert len(stamps("maps")) == 3
    with warnings.catch_warnings(action="error"):
        dataset = xr.open_zarr("out/sweep.zarr").load()
    assert cli("run", *TINY, *axes, "output=serial", "cache=other", "cluster=serial")[0] == 0
    assert_same_results(dataset, xr.open_zarr("serial/sweep.zarr"))

    assert dataset["density_leaders"].dims == ("cost_gamma", "leaders_mass", "replica", "t", "x")
    assert dataset["cost_gamma"].values.tolist() == [0.1, 0.5, 1]
    masses = dataset["density_leaders"].integrate("x") / dataset["leaders_mass"]
    np.testing.assert_allclose(masses, 1, rtol=1e-6)
    assert all(variable.attrs["long_name"] for variable in dataset.variables.values())
    config = json.loads(dataset["config"].values[0, 0])
    assert (config["cost.gamma"], config["leaders.mass"], config["dt"]) == (0.1, 0.25, 0.008)
    assert dataset.attrs["format_version"] == 2 and "numba" in json.loads(dataset.attrs["versions"])


#: The arguments of each bad command, and a part of the message that it must get.
BAD_INPUT = [
    ("cost.gama=1", "cost.gama: unknown key. Did you mean gamma?"),
    ("+cost.gama=1", "cost.gama: unknown key. Did you mean gamma?"),
    ("costs.gamma=1", "costs.gamma: unknown key. Did you mean cost.gamma?"),
    ("replica=2", "replica: unknown key. Did you mean replicas?"),
    ("horizon.x=1", "horizon.x: unknown key"),
    ("kernel.ff.name=gausian", "kernel.ff.name: unknown value 'gausian'. Did you mean gaussian?"),
    ("kernel.ff=gaussian", "kernel.ff: is a group"),
    ("experiment=test4", "experiment: unknown value 'test4'"),
    ("controller=belman", "controller: unknown value 'belman'. Did you mean bellman?"),
    ("engine=exact", "engine: unknown value"),
    ("cost.a_f=-1", "cost.a_f: must be at least 0"),
    ("cost.gamma=1,2,-3", "cost.gamma: must be at least 0"),
    ("cost.gamma=nan", "cost.gamma: must be finite"),
    ("cost.gamma=true", "cost.gamma: must be a number"),
    ("cost.gamma=", "cost.gamma: must be a number"),
    ("cost.gamma=[1,2]", "cost.gamma: takes single values"),
    ("cost.gamma=(1", "cost.gamma: can't read the value"),
    ("cost.gamma=${nothing}", "cost.gamma: can't resolve"),
    ("cost.discount=0", "cost.discount: must be greater than 0 for controller=bellman"),
    ("cost.discount=0 controller=none,riccati", "cost.discount: must be greater than 0"),
    ("cost.discount=-1", "cost.discount: must be at least 0"),
    ("experiment=test2 controller=riccati", "controller: riccati needs constant kernels"),
    ("followers.initial.low=1", "followers.initial.low: the interval is empty"),
    ("control.high=-2", "control.low: the interval is empty"),
    ("bellman.low=1.5", "bellman.low: the interval is empty"),
    ("dt=0.007", "dt: 0.007 is past the restriction"),
    ("dt=0.006 leaders.mass=0.1,1", "(at leaders.mass=1)"),
    ("engine=mean_field dt=0.9", "dt: 0.9 is past the restriction"),
    ("experiment=plane engine=agents", "followers.samples: engine=agents takes at most 50,000"),
    ("controller=mpc cost.discount=0 horizon=1e4 record.interval=1", "horizon: controller=mpc"),
    ("followers.mass=-1", "followers.mass: must be at least 0"),
    ("followers.samples=10.5", "followers.samples: must be a whole number"),
    ("replicas=0", "replicas: must be at least 1"),
    ("replicas=1,2", "replicas: is one value for the whole sweep"),
    ("cost.gamma=range(0.5,0.1,0.1)", "cost.gamma: range(0.5,0.1,0.1) is empty"),
    ("seed=range(0,1e12)", "the limit of 100,000"),
    ("seed=range(0,1000) cost.gamma=range(0,1000)", "the limit is 100,000"),
    ("seed=range(0,10000) replicas=1000", "the limit is 2,000,000"),
    ("record.series=true,false", "record.series: is one value for the whole sweep"),
    ("record.series=2", "record.series: must be true or false"),
    (".", "is not a sweep's folder"),
    (". seed=1", "seed: a sweep's folder takes only"),
    ("bellman.points=1000", "bellman.points: must be at most 161"),
    ("followers.initial.high=100", "bellman.points: would be 2021 at the default"),
    ("bellman.tolerance=1e-18", "bellman.tolerance: 1e-18 can't be certified"),
    ("leaders.samples=1e12", "leaders.samples: must be at most"),
    ("record.interval=1e-8", "record.interval: gives 2.5e+08 frames"),
    ("horizon=1e99", "horizon: gives"),
    ("bellman.points=121 cluster.memory=1GB", "bellman.points: a task needs about"),
    ("cluster.address=somewhere", "cluster.address: belongs to cluster=remote"),
    ("cluster=remote", "cluster.address: set either this or cluster.scheduler_file"),
    ("cluster=remote cluster.scheduler_file=none.json", "cluster.scheduler_file: can't read"),
    ("cluster=slurm cluster.queue='a;b'", "cluster.queue: may hold only"),
    ("hydra/launcher=joblib", "hydra/launcher: has no effect"),
    ("output=same cache=same", "holds the sweep itself"),
    ("~cost.gamma", "keys can't be removed"),
    ("missing.yaml", "can't read missing.yaml"),
    ("gamma", "neither key=value nor a study file"),
    ("--fast", "unrecognized arguments"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD_INPUT)
def test_bad_input_gets_one_message_and_nothing_is_written(cli, arguments, message):
    status, out, err = cli("run", *arguments.split())
    assert (status, out) == (2, "")
    assert message in err and err.count("\n") == 1
    assert not list(Path().iterdir())


def test_a_dry_run_counts_what_is_stored_and_writes_nothing(cli, sweep):
    sweep("cost.gamma=1,2", "replicas=2")
    before = stored_runs("out"), Path("out/manifest.json").read_bytes()
    arguments = "output=out", "-m", "cost.gamma=1,2,3", "--dry-run", *TINY, "replicas=3"
    status, out, _ = cli("run", *arguments)
    assert status == 0
    assert "maps:    3 (2 stored, 1 to solve)\nruns:    9 (4 stored, 5 to compute)" in out
    assert before == (stored_runs("out"), Path("out/manifest.json").read_bytes())


def test_plans_are_counted_apart_from_maps(cli):
    model = *TINY, "engine=mean_field", "optimal.starts=1", "cluster=serial"
    _, out, _ = cli("run", "--dry-run", *model, "controller=bellman,optimal", "cost.gamma=1,2")
    assert "maps:    2 (0 stored, 2 to solve)\nplans:   2 (0 stored, 2 to solve)\n" in out
    _, _, err = cli("run", *model, "controller=optimal")
    assert "To compute: 1 of 1 plan, 1 of 1 run." in err
    assert "map" not in err


def test_cfg_shows_the_composed_configuration(cli):
    _, out, _ = cli("run", "experiment=test3b", "cost.a_l=${cost.a_f}", "--cfg", "job", "--resolve")
    shown = yaml.safe_load(out)
    assert (shown["kernel"]["ff"]["strength"], shown["cost"]["a_l"]) == (-1, 1)
    assert "tpbb_dask" in cli("run", "--cfg", "hydra", "-p", "hydra.sweeper")[1]


HELP_THEN_MODULES = """
import contextlib, sys
from tpbb.cli import main
for arguments in ["--help"], ["run", "--help"], ["query", "--help"]:
    with contextlib.suppress(SystemExit):
        assert main(arguments) == 0
print(*sys.modules, file=sys.stderr)
"""


@pytest.mark.slow
def test_optional_parts_are_imported_only_when_they_are_used():
    script = [sys.executable, "-c", HELP_THEN_MODULES]
    done = subprocess.run(script, check=True, timeout=200, capture_output=True, text=True)
    assert done.stdout.count("usage: tpbb") == 3
    imported = set(done.stderr.split())
    optional = {"matplotlib", "bokeh", "scipy.stats", "openpyxl", "pyreadstat", "dask_jobqueue"}
    assert "tpbb.cli.query" in imported and not imported & optional


@pytest.mark.slow
def test_help_and_status_import_neither_numba_nor_dask(sweep):
    sweep("controller=none")
    script = (
        "import sys; from tpbb.cli import main\n"
        "assert main(['--help']) == main(['status', 'out']) == 0\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    )
    assert "1 done" in done.stdout
    assert not {"numba", "distributed", "hydra"}.intersection(done.stderr.split())


def test_a_hydra_application_runs_its_multirun_as_one_sweep():
    Path("app.py").write_text(
        "import hydra, tpbb\n"
        f"@hydra.main({str(ROOT / 'conf')!r}, 'config', version_base='1.3')\n"
        "def main(config): ...\n"
        "main()\n"
    )
    overrides = *TINY, "cluster=serial", "controller=none,riccati"
    subprocess.run([sys.executable, "app.py", "--multirun", *overrides], check=True, timeout=200)
    assert xr.open_zarr("results/test1/sweep.zarr")["cost"].notnull().values.tolist() == [[1], [1]]


@pytest.mark.slow
def test_an_unrelated_hydra_application_does_not_import_tpbb():
    Path("app.py").write_text(
        "import hydra, sys\n"
        "@hydra.main(version_base='1.3')\n"
        "def main(config): print(config.gain, 'tpbb' in sys.modules)\n"
        "main()\n"
    )
    output = subprocess.check_output(
        [sys.executable, "app.py", "--multirun", "+gain=1,2"], text=True
    )
    assert "1 False" in output and "2 False" in output
