"""Merging sweeps, and removing points. Each is atomic, and runs no stored code."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tpbb import interrupts
from tpbb.errors import InputError
from tpbb.paths import is_directory
from tpbb.store.dataset.arrays import Cells
from tpbb.store.dataset.layout import Layout
from tpbb.store.disk.files import created
from tpbb.store.folder import SweepFolder
from tpbb.store.locks.ownership import is_busy, owned
from tpbb.store.records.columns import Column, group_rows
from tpbb.store.records.contents import Contents, read_contents
from tpbb.store.records.finder import DONE, PENDING, Finder
from tpbb.store.records.inputs import read_input
from tpbb.store.records.losses import find_loss
from tpbb.store.records.manifest import Entry, Manifest
from tpbb.store.records.packs import RunRecord
from tpbb.store.records.points import Points
from tpbb.store.records.runs import Runs
from tpbb.store.records.writer import Writer
from tpbb.store.view.writing import View

#: A function that shows a message to the user.
Note = Callable[[str], None]

#: A value counts as an end of a search's range within this relative distance.
_SEARCH_END_TOLERANCE = 1e-10


class MergeResult(NamedTuple):
    """A MergeResult describes a sweep after others have been merged into it."""

    cells: Cells
    #: How many finished runs the sweep has gained.
    gained_runs: int


def merge(folder: SweepFolder, others: Sequence[SweepFolder], note: Note) -> MergeResult:
    """Add the points and runs of other sweeps to the sweep in `folder`, which may be new.

    The change is atomic, and the other sweeps stay as they are. Raise `InputError` if any of the
    sweeps has lost runs that the rest can't supply. `note` shows warnings to the user.
    """
    if folder in others:
        raise InputError(f"{folder.path} can't be merged into itself")
    # The view of a sweep that is being written may be ahead of the records that are read here.
    growing = {other.path for other in others if is_directory(other.path) and is_busy(other.path)}
    sources = [_verified(read_contents(other.path)) for other in others]
    entries: list[Entry] = []
    inputs: dict[str, bytes] = {}
    for source in sources:
        entries += [moved(entry, source.folder, folder.path) for entry in source.entries.values()]
        inputs |= stored_inputs(source)
    source_runs = [source.runs for source in sources]

    with created("output", folder.path), owned(folder.path, note) as leases:
        target = folder.contents_to_extend()
        _check_layout([*target.entries.values(), *entries])
        for contents in target, *sources:
            trust_view = contents.folder not in growing
            _refuse_loss(contents, [target.runs, *source_runs], trust_view=trust_view)
        writer = Writer(target, leases)
        finished_before = int(writer.runs.is_finished.sum())
        records = _records_to_add(writer.runs, source_runs)
        writer.change(added=entries, inputs=inputs, records=records)
        cells = _refresh_view(writer, note)
        return MergeResult(cells, int(writer.runs.is_finished.sum()) - finished_before)


def moved(entry: Entry, source: Path, target: Path) -> Entry:
    """Return an entry of the sweep in the folder `source`, as it must be stored in `target`.

    A launch names its map cache relative to the sweep's folder, so that path has to change.
    """
    return entry.with_launches(
        dataclasses.replace(launch, cache=os.path.relpath(source / launch.cache, target))
        for launch in entry.launches
    )


def stored_inputs(contents: Contents) -> dict[str, bytes]:
    """Return the content of each file in a sweep's `inputs/` that its entries use, by name."""
    names = {name for entry in contents.entries.values() for name in entry.inputs.values()}
    return {name: read_input(contents.folder, name) for name in names}


def _verified(contents: Contents) -> Contents:
    """Return a sweep's contents with all series checked, so that damage is known before a copy."""
    return contents.with_runs(contents.runs.verified(contents.runs.stored_places))


def _check_layout(entries: list[Entry]) -> None:
    """Raise `InputError` if a merged sweep of these entries would be empty, or too large."""
    if not entries:
        raise InputError("these sweeps have no points yet")
    Layout(Manifest.of(entries))  # It refuses a dataset that is too large.


def _refuse_loss(contents: Contents, all_runs: list[Runs], *, trust_view: bool) -> None:
    """Refuse to merge a sweep that has lost runs, unless the merged sweeps supply all it lacks.

    `all_runs` has the index of each sweep in the merge. With `trust_view`, runs that only the
    sweep's Zarr view still has count as lost too.
    """
    if not contents.entries:
        return
    cells = Cells(contents)
    last_copies = View(contents.folder).count_last_copies(cells) if trust_view else 0
    loss = find_loss(cells, last_copies)
    if loss is None:
        return
    finders = [Finder(cells.points, runs) for runs in all_runs]
    for runs in cells.finder.every():
        is_lacking = runs.status == PENDING
        for finder in finders:
            is_lacking &= finder.look_up(runs.point, runs.replica).status != DONE
        if is_lacking.any():
            raise InputError(f"Nothing was merged. {loss}")


def _records_to_add(target: Runs, sources: list[Runs]) -> Iterator[RunRecord]:
    """Yield the runs that a merge must copy from the `sources` to the `target` sweep.

    A run is copied if its source has more of it than the target and every earlier source have.
    """
    earlier = [target]
    for source in sources:
        places = source.stored_places
        best_earlier_states = np.max([source.states_in(runs) for runs in earlier], axis=0)
        is_fuller = source.states[places] > best_earlier_states
        for record in source.records(places[is_fuller]):
            interrupts.check()
            yield record
        earlier.append(source)


def remove(cells: Cells, rows: np.ndarray, note: Note) -> Cells:
    """Remove the points in these rows from a sweep, with the runs that no other point shares.

    The change is atomic. Return the cells of what is left. Raise `InputError` if the sweep's points
    have changed since `cells` was read. `note` shows warnings to the user.
    """
    folder = cells.contents.folder
    removed = cells.points.take(rows)
    with owned(folder, note) as leases:
        contents = read_contents(folder)
        if contents.entries != cells.contents.entries:
            raise InputError(f"{folder} has changed meanwhile. Nothing was removed.")
        writer = Writer(contents, leases)
        old_entries = writer.contents.entries
        runs = writer.runs

        new_entries = _entries_without(old_entries, removed)
        remaining = Manifest.of(new_entries.values())
        if Layout(remaining).sizes.get("point") == 1 and cells.sizes["point"] > 1:
            new_entries = {name: _without_cases(entry) for name, entry in new_entries.items()}
        replaced = {
            name: new_entries.get(name)
            for name, entry in old_entries.items()
            if new_entries.get(name) is not entry
        }

        orphaned_keys = set(removed.fields["key"].labels)
        orphaned_keys.difference_update(remaining.points.fields["key"].labels)
        repacking = _plan_repacking(runs, orphaned_keys)
        writer.verify(repacking.surviving_places)
        writer.change(
            replaced=replaced,
            records=runs.records(repacking.surviving_places),
            obsolete=repacking.obsolete_packs,
        )
        return _refresh_view(writer, note)


class _Repacking(NamedTuple):
    """A _Repacking says how runs are deleted from packs, which can't be changed once written."""

    #: The packs that hold a run which is to go. They are deleted whole.
    obsolete_packs: list[Path]
    #: The places in the index of the other runs in those packs, which are copied to new packs.
    surviving_places: np.ndarray


def _plan_repacking(runs: Runs, keys: set[str]) -> _Repacking:
    """Work out which packs to delete and which runs to copy, to drop the runs of these keys."""
    source_numbers = []
    obsolete_packs = []
    for number, source in enumerate(runs.sources):
        if not keys.isdisjoint(source.table()["key"].labels):
            source_numbers.append(number)
            obsolete_packs += source.files
    is_in_obsolete_pack = np.isin(runs.index["source"], source_numbers)
    survives = is_in_obsolete_pack & ~runs.has_key_among(keys)
    return _Repacking(obsolete_packs, np.flatnonzero(survives))


def _entries_without(entries: dict[str, Entry], removed: Points) -> dict[str, Entry]:
    """Return what is left of each entry, by its name, once the `removed` points are taken out.

    An entry that loses all its points is left out. One that doesn't change stays the same object.
    """
    remaining = {}
    for name, entry in entries.items():
        rows = _rows_not_among(entry.points, removed)
        if rows.size == len(entry.points):
            remaining[name] = _with_trimmed_searches(entry, removed)
        elif rows.size:
            smaller = dataclasses.replace(entry, points=entry.points.take(rows))
            remaining[name] = _with_trimmed_searches(smaller, removed)
    return remaining


def _rows_not_among(points: Points, removed: Points) -> np.ndarray:
    """Return the rows of those `points` that equal none of the `removed`, in key and settings."""
    columns = [Column.concatenated([removed.fields["key"], points.fields["key"]])]
    for key in removed.values.keys() | points.values.keys():
        columns.append(Column.concatenated([removed.column(key), points.column(key)]))
    groups = group_rows([column.codes for column in columns], len(removed) + len(points))
    # The removed points are distinct and come first, so theirs are the first groups.
    group_of_point = groups.of_row[len(removed) :]
    return np.flatnonzero(group_of_point >= len(removed))


def _with_trimmed_searches(entry: Entry, removed: Points) -> Entry:
    """Return the entry with each search marked as trimmed if it loses an end of its range.

    A search is otherwise recognised by its two ends. An unchanged entry stays the same object.
    """
    launches = []
    for launch in entry.launches:
        if launch.search and _loses_an_end(launch.search, removed):
            launches.append(dataclasses.replace(launch, search=launch.search | {"trimmed": True}))
        else:
            launches.append(launch)
    return entry if launches == entry.launches else entry.with_launches(launches)


def _loses_an_end(search: dict[str, Any], removed: Points) -> bool:
    """Tell whether a removed point lies at the low or the high end of a search's range."""
    values = [value for value in removed.column(search["key"]).labels if value is not None]
    return any(
        np.isclose(values, end, rtol=_SEARCH_END_TOLERANCE, atol=0).any()
        for end in (search["low"], search["high"])
    )


def _without_cases(entry: Entry) -> Entry:
    """Return the entry with no keys listed as cases, so that it needs no dimension `point`.

    This is for a sweep that has only one of its cases left.
    """
    return entry.with_launches(dataclasses.replace(launch, listed=[]) for launch in entry.launches)


def _refresh_view(writer: Writer, note: Note) -> Cells:
    """Bring the Zarr view up to date after a change, and return the cells of the changed sweep.

    The user is warned through `note` if the view can't be written, or if runs are lost.
    """

    def warn(message: str) -> None:
        """Show a message to the user as a warning."""
        note(f"Warning: {message}")

    view = View(writer.folder, warn)
    refreshed = view.refresh(Cells(writer.contents), writer.staging, may_save=True)
    if refreshed.failure:
        warn(refreshed.failure)
    if loss := find_loss(refreshed.cells):
        warn(str(loss))
    return refreshed.cells
