"""A path that can't be examined is an error, and never passes for an absent one."""

import ast
import errno
import os
from pathlib import Path

import pytest

import tpbb
from support import stored_runs
from tpbb.source import PACKAGE
from tpbb.store.locks.leases import Leases
from tpbb.store.locks.staging import Staging
from tpbb.store.maps import MapCache
from tpbb.store.records import contents


@pytest.fixture
def inject_error(monkeypatch):
    """Return a function that makes a call of `os` fail for paths with a given suffix."""

    def inject_error(function_name, suffix, error_number):
        original = getattr(os, function_name)

        def fail(path, *arguments, **keywords):
            if str(path).rstrip("/").endswith(suffix):
                raise OSError(error_number, os.strerror(error_number), str(path))
            return original(path, *arguments, **keywords)

        monkeypatch.setattr(os, function_name, fail)

    return inject_error


def test_an_export_into_an_unreadable_directory_names_the_cause(copy_sweep, cli, inject_error):
    copy_sweep("controller=none")
    inject_error("stat", ("private", "private/out.csv"), errno.EACCES)
    status, _, message = cli("export", "out", "private/out.csv")
    assert status == 2 and "Permission denied" in message


def test_a_pack_that_cannot_be_examined_is_not_lost(copy_sweep, inject_error, monkeypatch):
    copy_sweep("controller=none")
    list_numbered = contents.list_numbered
    # The node's cached listing lacks the pack, so it is looked up by name.
    monkeypatch.setattr(
        contents, "list_numbered", lambda path: [] if path.name == "runs" else list_numbered(path)
    )
    assert stored_runs("out")
    inject_error("stat", ".pack", errno.ESTALE)
    with pytest.raises(OSError, match="Stale file handle"):
        stored_runs("out")


def test_a_sweep_that_cannot_be_examined_is_not_taken_for_its_view(copy_sweep, inject_error):
    copy_sweep("controller=none")
    inject_error("stat", "/out", errno.EIO)
    with pytest.raises(OSError, match="Input/output error"):
        tpbb.open_sweep("out")


def test_a_map_that_cannot_be_examined_is_not_absent(inject_error):
    inject_error("stat", ".npz", errno.EIO)
    with pytest.raises(OSError, match="Input/output error"):
        MapCache(Path.cwd()).present(["0" * 24])


def test_an_io_error_is_not_a_takeover(inject_error):
    with Leases(Path.cwd()) as leases, Staging(leases) as staging:
        inject_error("stat", ".staging", errno.EIO)
        with pytest.raises(OSError, match="Input/output error"):
            staging.check()


def test_an_owner_that_cannot_list_earlier_owners_does_not_write(inject_error):
    with Leases(Path.cwd()) as leases:
        inject_error("scandir", Path.cwd().name, errno.EIO)
        with pytest.raises(OSError, match="Input/output error"), Staging(leases):
            pass


def test_the_store_uses_no_query_that_hides_errors():
    methods = {"exists", "lexists", "is_dir", "is_file", "is_symlink", "isdir", "isfile", "glob"}
    calls = [
        f"{path.name}:{node.lineno}"
        for path in (PACKAGE / "store").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) in methods
    ]
    assert calls == []
