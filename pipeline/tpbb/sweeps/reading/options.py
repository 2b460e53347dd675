"""The options of a launch. They are the same for all its points, and change no result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask.utils import parse_bytes

from tpbb.errors import SettingError
from tpbb.settings import (
    Settings,
    brief,
    count,
    nest,
    number,
    one_of,
    path,
    setting,
    subgroup,
    text,
)
from tpbb.sweeps.reading.search import Search

#: The most runs in one sweep.
MAX_RUNS = 2_000_000
BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf", "htcondor")
#: A smaller amount of memory, in bytes, is taken for a number whose unit was forgotten.
_MIN_MEMORY = 10**6
_DASHBOARD_PORT = "The port of Dask's dashboard. 0 takes any free one, and null starts none."
_WAIT = "For how many seconds the launch goes on without any worker."


def _parse_memory(value: Any) -> int:
    """Parse an amount of memory such as `4GB` into bytes."""
    try:
        size = int(parse_bytes(value))
    except ValueError, TypeError, AttributeError, OverflowError:
        size = 0
    if size < _MIN_MEMORY:
        raise ValueError(f"must be a size with its unit, such as 4GB, not {brief(value)}")
    return size


def _parse_word(value: Any) -> str:
    """Parse a text that is safe on a line of a job script, so that it can't add a command."""
    if not re.fullmatch(r"\w[\w.:,@/+-]*", str(value)):
        raise ValueError(f"may hold only letters, digits and . : , @ / + - _, not {brief(value)}")
    return str(value)


def _parse_port(value: Any) -> int | None:
    """Parse a port number, or None for no server."""
    return None if value is None else count(at_least=0, at_most=65535)(value)


@dataclass(frozen=True, kw_only=True)
class Serial(Settings):
    """With `cluster=serial`, tasks run in the launching process, so there is nothing to set."""


@dataclass(frozen=True, kw_only=True)
class Local(Settings):
    """These are the settings of `cluster=local`, which starts workers on this machine."""

    workers: int | None = setting(
        None, count(at_least=1, at_most=1024), "The cores to use. By default all of them."
    )
    memory: int | None = setting(
        None,
        _parse_memory,
        "The memory of each worker, such as 4GB. By default an equal share of the machine's.",
    )
    dashboard_port: int | None = setting(0, _parse_port, _DASHBOARD_PORT)
    wait: float = setting(60.0, number(above=0), _WAIT)


@dataclass(frozen=True, kw_only=True)
class Remote(Settings):
    """These are the settings of `cluster=remote`, which joins a running Dask scheduler."""

    address: str | None = setting(None, text, "The scheduler's address. Set this or the next key.")
    scheduler_file: str | None = setting(None, path, "The file that the scheduler has written.")
    timeout: float = setting(
        5.0, number(above=0), "The seconds in which the scheduler must be reached."
    )
    wait: float = setting(60.0, number(above=0), _WAIT)


@dataclass(frozen=True, kw_only=True)
class Jobs(Settings):
    """These are the settings of a cluster whose workers are jobs of a batch system."""

    kind: str = setting("slurm", one_of(BATCH_SYSTEMS), "The batch system, which `cluster` sets.")
    cores: int = setting(
        8, count(at_least=1, at_most=1024), "The cores of each job. It runs as many tasks at once."
    )
    memory: int = setting(
        16 * 10**9, _parse_memory, "The memory of each job, in bytes or with a unit, as in 16GB."
    )
    walltime: str = setting("01:00:00", _parse_word, "The time limit of each job.")
    max_jobs: int = setting(4, count(at_least=1, at_most=10_000), "The most jobs at any time.")
    queue: str | None = setting(None, _parse_word, "The queue or partition that gets the jobs.")
    account: str | None = setting(None, _parse_word, "The account that the jobs are charged to.")
    interface: str | None = setting(
        None, _parse_word, "The network interface of the scheduler and the workers, such as ib0."
    )
    log_directory: str | None = setting(
        None, path, "Where the jobs' logs are kept. By default they go when the launch ends."
    )
    wait: float = setting(600.0, number(above=0), f"{_WAIT} Time in the queue doesn't count.")
    dashboard_port: int | None = setting(0, _parse_port, _DASHBOARD_PORT)


Cluster = Serial | Local | Remote | Jobs
#: The default settings of each kind of cluster.
CLUSTERS: dict[str, Cluster] = {
    "local": Local(),
    "serial": Serial(),
    "remote": Remote(),
    **{kind: Jobs(kind=kind) for kind in BATCH_SYSTEMS},
}


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    """These are the settings of a launch, apart from its cluster."""

    replicas: int = setting(
        1, count(at_least=1, at_most=MAX_RUNS), "How many independent runs each point gets."
    )
    output: str | None = setting(
        None, path, "The sweep's folder. By default results/NAME, after the study or experiment."
    )
    cache: str = setting(
        "results/maps", path, "The folder of solved maps and plans, which sweeps may share."
    )
    search: Search = subgroup(Search(), "A search for the threshold of a condition.")


def is_option(key: str) -> bool:
    """Tell whether a dotted key is a setting of the whole launch, and not of a scenario."""
    return key.partition(".")[0] in ("replicas", "output", "cache", "cluster", "search")


def parse_options(values: Mapping[str, Any]) -> tuple[Options, Cluster]:
    """Return the launch's options and its cluster, from a whole configuration by dotted keys."""
    nested = nest({key: value for key, value in values.items() if is_option(key)})
    cluster = _parse_cluster(nested.pop("cluster", {}))
    return Options().updated(nested), cluster


def _parse_cluster(values: dict[str, Any]) -> Cluster:
    """Return the checked settings of the kind of cluster that `values["kind"]` names."""
    kind = values.get("kind", "local")
    if kind not in CLUSTERS:
        raise SettingError("cluster.kind", f"must be one of {', '.join(CLUSTERS)}")
    settings = {key: value for key, value in values.items() if key != "kind"}
    for key in settings:
        _check_belongs_to(kind, key)
    cluster = CLUSTERS[kind].within("cluster", settings)
    if isinstance(cluster, Remote):
        has_address = cluster.address is not None
        has_file = cluster.scheduler_file is not None
        if has_address == has_file:
            raise SettingError("cluster.address", "set either this or cluster.scheduler_file")
    return cluster


def _check_belongs_to(kind: str, key: str) -> None:
    """Refuse a cluster's setting that only other kinds of cluster have, and name those kinds."""
    if key in CLUSTERS[kind].flat():
        return
    owners = [f"cluster={name}" for name, cluster in CLUSTERS.items() if key in cluster.flat()]
    if owners:
        raise SettingError(f"cluster.{key}", f"belongs to {' or '.join(owners)}, not to {kind}")
