"""What readers see when the folder is damaged, copied or growing."""

import itertools
import json
import math
import shutil
import subprocess
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import xarray as xr

import tpbb
from support import TPBB, assert_same_results, read_only
from support.folders import cut_short, everything, flip_bit, load_view

UNCONTROLLED = "controller=none"

DAMAGE = {"deleted": Path.unlink, "cut": cut_short, "flipped": flip_bit}


@pytest.mark.slow
def test_any_damage_to_the_view_is_noticed_and_mended(sweep):
    whole = sweep(UNCONTROLLED, "cost.a_f=1,2,3").load()
    names = "cost_a_f/0", "cost/0.0", "control/0.0.0.0", "config/0", "t/.zarray", ".zmetadata"
    for name, damage in itertools.product([*names, "../.seal"], DAMAGE.values()):
        damage(Path("out/sweep.zarr", name))
        assert tpbb.open_sweep("out").load().identical(whole)
        assert load_view().identical(whole)
    before = everything("out")
    tpbb.open_sweep("out")
    assert everything("out") == before


@pytest.mark.slow
def test_a_damaged_view_that_cannot_be_written_is_not_read(copy_sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1,2,3")
    Path("out/sweep.zarr/cost_a_f/0").unlink()
    query = [*read_only("out"), *TPBB, "query", "out", "--format", "json"]
    done = subprocess.run(query, capture_output=True, text=True)
    assert [row["cost_a_f"] for row in json.loads(done.stdout)] == [1, 2, 3]
    assert "is damaged or out of date" in done.stderr


def test_a_view_that_is_the_last_copy_of_its_runs_is_kept(copy_sweep, sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1")
    whole = sweep(UNCONTROLLED, "cost.a_f=2").load()
    min(Path("out/runs").iterdir()).unlink()
    with pytest.warns(UserWarning, match="Damaged or missing: 1 run[.]"):
        assert tpbb.open_sweep("out")["status"].values.tolist() == [["pending"], ["done"]]
    shutil.rmtree("out/runs")
    with pytest.warns(UserWarning, match="sweep.zarr is read in their place"):
        assert tpbb.open_sweep("out").load().identical(whole)
    shutil.copytree("out/sweep.zarr", "a::b/sweep.zarr")
    assert tpbb.open_sweep("a::b").load().identical(whole)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_named(copy_sweep, cli, damage):
    copy_sweep(UNCONTROLLED)
    (entry,) = Path("out/launches").iterdir()
    DAMAGE[damage](entry)
    status, _, err = cli("query", "out")
    assert status == 2 and entry.name in err and "Restore it" in err


def test_a_held_dataset_keeps_its_values_or_asks_to_be_opened_again(sweep, cli):
    fixed = UNCONTROLLED, "record.bin_width=0.00025", "replicas=3"
    held = sweep(*fixed, "kernel.ff.strength=1,2")
    opened = tpbb.open_sweep("out")
    whole = held.compute()
    sweep(*fixed, "kernel.ff.strength=0")
    assert held.identical(whole) and opened.identical(whole)
    assert cli("remove", "out", "--where", "kernel_ff_strength=1", "--yes")[0] == 0
    with pytest.raises(tpbb.InputError, match="Open it again"):
        held.compute()


def test_one_folder_copied_over_another_has_the_points_of_both(copy_sweep, sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1,3")
    copy_sweep(UNCONTROLLED, "cost.a_f=2,3", to="other")
    shutil.copytree("other", "out", dirs_exist_ok=True)
    both = sweep(UNCONTROLLED, "cost.a_f=1,2,3", "output=both")
    assert_same_results(tpbb.open_sweep("out"), both)
    assert_same_results(xr.open_zarr("out/sweep.zarr"), both)


def test_runs_whose_launch_is_lost_are_warned_of(copy_sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1")
    copy_sweep(UNCONTROLLED, "cost.a_f=2", to="other")
    shutil.copytree("other/runs", "out/runs", dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="has 1 run of no launch"):
        tpbb.open_sweep("out")


def test_a_warning_names_the_line_that_opened_the_sweep(copy_sweep):
    copy_sweep(UNCONTROLLED)
    shutil.rmtree("out/runs")
    with pytest.warns(UserWarning, match="has lost runs") as caught:
        tpbb.open_sweep("out")
    assert [warning.filename for warning in caught] == [__file__]


def test_an_output_that_looks_like_a_url(sweep, cli):
    assert sweep(UNCONTROLLED, "output=a::b")["cost"].count() == 1
    assert cli("query", "a::b")[0] == 0


def read_without_zarr(array):
    """Return the values of the Zarr array in a folder, decoding every chunk with numcodecs."""
    meta = json.loads((array / ".zarray").read_text())
    lengths = zip(meta["shape"], meta["chunks"], strict=True)
    counts = [math.ceil(size / chunk_length) for size, chunk_length in lengths]
    chunks = np.empty(counts, object)
    for index in np.ndindex(*counts):
        data = (array / ".".join(map(str, index))).read_bytes()
        for codec in meta["compressor"], *(meta["filters"] or ()):
            data = numcodecs.get_codec(codec).decode(data)
        if not meta["filters"]:  # The filter for text gives an array, and the compressor bytes.
            data = np.frombuffer(data, meta["dtype"])
        chunks[index] = data.reshape(meta["chunks"])
    padded = np.block(chunks.tolist())
    return padded[tuple(map(slice, meta["shape"]))]


def test_a_reader_without_zarr_finds_every_chunk_that_has_no_fill_value(copy_sweep, sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1,2", "replicas=2")
    whole = sweep(UNCONTROLLED, "cost.a_f=3").load()
    for name, variable in whole.variables.items():
        values = read_without_zarr(Path("out/sweep.zarr", name))
        np.testing.assert_array_equal(values, variable.values)


@pytest.mark.slow
@pytest.mark.parametrize("more", ["seed=3", "replicas=3", "cost.a_f=2", "horizon=0.4"])
def test_a_launch_leaves_the_chunks_that_it_adds_nothing_to(copy_sweep, sweep, more):
    def chunk_files():
        paths = Path("out/sweep.zarr/control").glob("[0-9]*")
        return {(path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}

    fixed = UNCONTROLLED, "record.interval=1e-4", "replicas=2"
    copy_sweep(*fixed, "seed=0,1,2")  # one full chunk
    before = chunk_files()
    dataset = sweep(*fixed, "seed=2", more)
    assert before < chunk_files()
    assert load_view().identical(dataset)
