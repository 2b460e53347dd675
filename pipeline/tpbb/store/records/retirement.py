"""Stored points whose results a later correction has changed.

Such a point is retired. Its runs stay in the sweep, but no launch reuses them. Once the sweep also
has corrected points, the two kinds lie apart along the dimension `numerics`. Every point that is
still right then lies at the newest value, so that one selection gives all the valid runs.
"""

import functools
from pathlib import Path

import numpy as np

from tpbb.errors import InputError, plural
from tpbb.store.disk.files import versions
from tpbb.store.records.columns import Column, RowGroups
from tpbb.store.records.manifest import Manifest
lazy from tpbb.engines import corrections
lazy from tpbb.engines.corrections import Correction, age_rank, is_older
lazy from tpbb.scenario import Scenario
lazy from tpbb.store.records.scenarios import scenario_with_placeholders

#: The key under which a point notes the newest correction that it has had.
NUMERICS = "numerics"
#: The keys that decide whether a correction concerns a point at all.
_METHOD_KEYS = (NUMERICS, "engine", "controller", "controller.source")


class Retirement:
    """A Retirement says which points of a sweep were computed before a correction to them.

    The runs of such a *retired* point stay in the sweep, but are never reused.
    """

    def __init__(self, manifest: Manifest) -> None:
        """Find the retired points. Only a sweep that an earlier release added to can have any."""
        self._points = manifest.points
        self._numerics = manifest.points.column(NUMERICS)
        #: Whether each point is retired.
        self.retired = np.zeros(len(self._points), bool)
        #: Whether the sweep also has a corrected version of each point.
        self.replaced = np.zeros(len(self._points), bool)
        #: Whether each point lacks a correction of a release that has added corrected points.
        self._is_set_apart = np.zeros(len(self._points), bool)
        #: What was wrong with the retired points.
        self.faults: list[str] = []
        releases = {launch.versions.get("tpbb") for launch in manifest.launches}
        # This release has every correction, so its own sweeps are read without importing engines.
        other_releases = releases - {versions()["tpbb"]}
        known = [
            corrections.EARLIER_RELEASES[release]
            for release in other_releases
            if release in corrections.EARLIER_RELEASES
        ]
        if known:
            self._retire_uncorrected(oldest=min(known, key=age_rank))
            self._retire_replaced()

    def numerics_shown(self) -> Column:
        """Return each point's label along the dimension `numerics`, with the oldest label first.

        Once the sweep has corrected points, a retired one keeps its own value. All others get the
        newest, so that selecting that one value gives all the valid runs.
        """
        if not self._numerics.varies:
            return self._numerics
        shown = np.where(self._is_set_apart, self._numerics.array(object), self._newest).tolist()
        labels = sorted(set(shown), key=age_rank)
        codes = np.array([labels.index(label) for label in shown], np.int32)
        return Column(labels, codes)

    def warnings(self, folder: Path) -> list[str]:
        """Return a warning about the sweep's retired points, with advice, if it has any."""
        if not self.retired.any():
            return []
        points = plural(int(self.retired.sum()), "point")
        message = f"{folder} has {points} from before a correction"
        if self.faults:
            message += f" ({'; '.join(self.faults)})"
        message += "."
        if (self.retired & ~self.replaced).any():
            message += f" `tpbb run {folder}` computes the corrected runs."
        if np.array_equal(self._is_set_apart, self.retired):
            message += f" The valid runs are those at numerics={self._newest}."
        return [message]

    @property
    def _newest(self) -> str:
        """The newest value of `numerics` that any point of the sweep has."""
        return str(max(self._numerics.labels, key=age_rank))

    def _retire_uncorrected(self, oldest: str) -> None:
        """Retire the points that lack a correction which would change them, and note the faults.

        All points have had the corrections up to the value `oldest` of `numerics`. Judging a point
        is slow, so only the first of each group of equivalent points is judged.
        """
        labels = self._points.labels
        build_scenario = functools.cache(self._build_scenario)
        for correction in corrections.CORRECTIONS:
            if not (is_older(oldest, correction.numerics) and correction.may_concern_sweep(labels)):
                continue
            groups = self._group_equivalent_points(correction)
            is_group_retired = np.zeros(groups.group_count, bool)
            for group, row in enumerate(groups.first_rows.tolist()):
                if self._may_lack(correction, row) and (scenario := build_scenario(row)):
                    is_group_retired[group] = correction.condition(scenario)
            if is_group_retired.any():
                self.retired |= is_group_retired[groups.of_row]
                if not is_older(self._newest, correction.numerics):
                    self._is_set_apart |= is_group_retired[groups.of_row]
                self.faults.append(correction.fault)

    def _group_equivalent_points(self, correction: Correction) -> RowGroups:
        """Group the points that agree in everything that decides whether a correction applies."""
        points = self._points
        mass_keys = [key for key in points.values if key.endswith(".mass")]
        mass_codes = [
            column.spread(list(map(_classify_mass, column.labels)), int)
            for column in map(points.column, mass_keys)
        ]
        keys = [key for key in points.values if key not in mass_keys and correction.reads_key(key)]
        return points.grouped([*_METHOD_KEYS, *keys], *mass_codes)

    def _may_lack(self, correction: Correction, row: int) -> bool:
        """Tell whether a point is older than a correction that concerns its methods."""
        numerics, engine, controller, source = (
            self._points.column(key)[row] for key in _METHOD_KEYS
        )
        if source is not None:
            controller = corrections.FUNCTION
        return is_older(numerics, correction.numerics) and correction.concerns(engine, controller)

    def _build_scenario(self, row: int) -> Scenario | None:
        """Return a point's scenario, or None if this release refuses its settings."""
        try:
            return scenario_with_placeholders(self._points[row].values)
        except InputError:
            return None

    def _retire_replaced(self) -> None:
        """Retire the points that the sweep also has with a newer value of `numerics`."""
        if not self._numerics.varies:
            return
        request_of_point = self._groups_of_same_request().of_row
        numerics_of_point = self._numerics.array(object)
        for newer in self._numerics.labels:
            is_label_older = [is_older(label, newer) for label in self._numerics.labels]
            is_point_older = self._numerics.spread(is_label_older, bool)
            newer_requests = request_of_point[numerics_of_point == newer]
            self.replaced |= is_point_older & np.isin(request_of_point, newer_requests)
        self.retired |= self.replaced
        self._is_set_apart |= self.replaced

    def _groups_of_same_request(self) -> RowGroups:
        """Group the points for which the user asked the same, whichever release computed them.

        A correction may change a value that was left unset, so such keys count as they were
        written. Functions may be hashed anew, so their hashes don't count.
        """
        points = self._points
        derived_keys = {key for derived in points.fields["derived"].labels for key, _ in derived}
        keys = [key for key in points.values if key != NUMERICS and not key.endswith(".source")]
        plain_keys = [key for key in keys if key not in derived_keys]
        codes_as_written = [points.codes_as_written(key) for key in keys if key in derived_keys]
        return points.grouped(plain_keys, *codes_as_written)


def _classify_mass(mass: object) -> int:
    """Return a code for how a mass compares with 0 and with 0.5. An absent one counts as 0."""
    value = mass if isinstance(mass, int | float) else 0
    return (value > 0) + (value >= 0.5) + (value > 0.5)
