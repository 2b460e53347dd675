"""Runs that were stored and are gone are reported, and their copy in the view is kept."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

import tpbb
from support import TINY, assert_same_results
from support.folders import cut_short, everything, flip_bit, load_view

UNCONTROLLED = "controller=none"
SERIAL = "cluster=serial"


#: Ways to damage a pack, whose table is at its start and whose series are at its end.
DAMAGE = {
    "deleted": Path.unlink,
    "table": lambda pack: flip_bit(pack, 20),
    "series": lambda pack: flip_bit(pack, -20),
    "cut": cut_short,
}


def first_pack(folder="out"):
    """Return the path of a sweep's oldest pack."""
    return min(Path(folder, "runs").iterdir())


def forget_packs(folder="out"):
    """Leave the folder as a release that lists no packs would, in a copy without hidden files."""
    path = Path(folder, "manifest.json")
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps({key: manifest[key] for key in ("format", "entries", "hidden")}))
    Path(folder, ".seal").unlink()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Return the folder and the dataset of a sweep that the tests copy, and never change."""
    folder = tmp_path_factory.mktemp("original") / "out"
    tpbb.sweep(*TINY, UNCONTROLLED, "cost.a_f=1", f"output={folder}", SERIAL)
    dataset = tpbb.sweep(*TINY, UNCONTROLLED, "cost.a_f=2", f"output={folder}", SERIAL)
    return folder, dataset.load()


@pytest.fixture
def whole(original):
    """Make the sweep `out`, with two points that have a pack each, and return its dataset."""
    folder, dataset = original
    shutil.copytree(folder, "out")
    return dataset


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_merge_from_a_folder_that_has_lost_runs_is_refused(whole, cli, damage):
    shutil.rmtree("out/sweep.zarr")
    pack = first_pack()
    DAMAGE[damage](pack)
    status, _, message = cli("merge", "new", "out")
    assert status == 2 and pack.name in message and "tpbb run" in message
    assert not Path("new").exists()


@pytest.mark.parametrize("command", ["merge out other", "merge other out"])
def test_a_folder_that_has_only_its_view_is_not_merged(whole, copy_sweep, cli, command):
    copy_sweep(UNCONTROLLED, "cost.a_f=3", to="other")
    forget_packs()
    shutil.rmtree("out/runs")
    before = everything(".")
    status, _, message = cli(*command.split())
    assert status == 2 and "2 runs" in message
    assert everything(".") == before


def test_a_merge_from_a_backup_mends_a_loss(whole, cli):
    shutil.copytree("out", "backup")
    first_pack().unlink()
    assert "Added 1 run." in cli("merge", "out", "backup")[1]
    assert load_view().equals(whole)
    assert cli("status", "out")[2] == ""


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["deleted", "table", "cut"])
@pytest.mark.parametrize("lists_packs", [True, False])
def test_a_query_of_a_copy_without_its_seal_keeps_the_view(whole, cli, damage, lists_packs):
    if lists_packs:
        Path("out/.seal").unlink()
    else:
        forget_packs()
    DAMAGE[damage](first_pack())
    assert "Damaged or missing: 1 run" in cli("query", "out")[2]
    assert load_view().identical(whole)


def test_damaged_series_never_replace_their_copy_in_the_view(whole, cli):
    Path("out/.seal").unlink()
    DAMAGE["series"](first_pack())
    assert "Damaged or missing: 1 run" in cli("query", "out")[2]
    assert load_view().identical(whole)


@pytest.mark.parametrize("command", ["status", "query"])
def test_a_missing_pack_is_named_without_any_view(whole, cli, command):
    shutil.rmtree("out/sweep.zarr")
    Path("out/.seal").unlink()
    pack = first_pack()
    pack.unlink()
    for _ in range(2):
        assert pack.name in cli(command, "out")[2]


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_computing_the_runs_again_ends_the_warnings(whole, sweep, cli, damage):
    DAMAGE[damage](first_pack())
    tpbb.sweep("out", SERIAL)
    assert_same_results(load_view(), whole)
    assert not list(Path("out").glob("saved*"))
    # Runs that are pending for another reason don't bring the old loss back.
    sweep(UNCONTROLLED, "cost.a_f=3")
    latest = max(Path("out/runs").iterdir())
    latest.unlink()
    message = cli("status", "out")[2]
    assert latest.name in message and message.count(".pack") == 1


@pytest.mark.slow
@pytest.mark.parametrize("change", ["launch", "remove"])
def test_a_change_that_leaves_runs_lost_saves_the_old_view(whole, sweep, cli, capsys, change):
    before = sweep(UNCONTROLLED, "cost.a_f=3").load()
    pack = first_pack()
    pack.unlink()
    if change == "launch":
        sweep(UNCONTROLLED, "cost.a_f=4")
        message = capsys.readouterr().err
    else:
        message = cli("remove", "out", "--where", "cost_a_f=3", "--yes")[2]
    assert "saved-1" in message
    assert tpbb.open_sweep("out/saved-1").load().identical(before)
    with pytest.warns(UserWarning, match=pack.name):
        assert tpbb.open_sweep("out").load().equals(load_view())


def test_removing_the_points_of_lost_runs_ends_the_warnings(whole, cli):
    first_pack().unlink()
    assert cli("remove", "out", "--where", "cost_a_f=1", "--yes")[2] == ""
    with warnings.catch_warnings(action="error"):
        assert tpbb.open_sweep("out")["cost"].count() == 1
