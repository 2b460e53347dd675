"""The script of one job. This is the only module that imports dask-jobqueue, which writes it.

dask-jobqueue pastes in what it is given, so paths are quoted here.
"""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import Any, NamedTuple

lazy import dask_jobqueue

from tpbb.errors import SettingError
from tpbb.sweeps.clusters.batch.resources import job_options, jobqueue_setting
from tpbb.sweeps.clusters.batch.systems import HTCONDOR_NAME, SYSTEMS
from tpbb.sweeps.clusters.dask_settings import WORKER_SETTINGS
from tpbb.sweeps.clusters.security import LOOPBACK
from tpbb.sweeps.reading.options import Jobs

#: The last line of a job's log, unless the job is killed outright.
ENDING = "tpbb: the job ended with status"
#: Directives can't be quoted, so they can name only a path of this form.
_PLAIN_PATH = r"[\w./+@-]+"


def job_class(settings: Jobs) -> Any:
    """Return dask-jobqueue's class for one job of this batch system."""
    try:
        return getattr(dask_jobqueue, SYSTEMS[settings.kind].cluster_class).job_cls
    except ImportError:
        raise SettingError(
            "cluster", f"{settings.kind} needs dask-jobqueue. Install tpbb with its jobqueue extra."
        ) from None


def log_folder(settings: Jobs) -> Path | None:
    """Return the folder in which the user wants to keep the jobs' logs, if there is one."""
    name = settings.log_directory or jobqueue_setting(settings, "log-directory")
    if not name:
        return None
    path = Path(name).expanduser().resolve()
    if not re.fullmatch(_PLAIN_PATH, str(path)):
        raise SettingError(
            "cluster.log_directory", f"a job script can't name {str(path)!r}. Use a plainer path."
        )
    return path


class JobTemplate(NamedTuple):
    """A JobTemplate is what all the batch jobs of a launch have in common."""

    settings: Jobs
    #: The scheduler's address.
    address: str
    #: The private folder with `cert.pem` and `key.pem`.
    keys: Path
    #: The folder for the jobs' logs.
    logs: Path

    def job(self, name: str) -> Any:
        """Return dask-jobqueue's description of a job. Its worker has the same name."""
        settings = self.settings
        make_job = job_class(settings)
        options = job_options(settings)
        if settings.kind == "htcondor":
            options["job_extra_directives"][f"MY.{HTCONDOR_NAME}"] = f'"{name}"'
        # Without a folder, the system's own log goes to its default place.
        system_logs = str(self.logs) if re.fullmatch(_PLAIN_PATH, str(self.logs)) else None
        return make_job(
            self.address,
            name=name,
            job_name=name,
            cores=settings.cores,
            processes=1,  # It has a thread for each core, and the threads share their maps.
            memory=f"{settings.memory}B",
            interface=settings.interface,
            protocol="tls",
            log_directory=system_logs,
            python=self._quote(sys.executable),
            job_script_prologue=self._prologue(name),
            worker_extra_args=self._worker_arguments(),
            **options,
        )

    def _prologue(self, name: str) -> list[str]:
        """Return the shell lines that the job called `name` runs before it starts its worker.

        They send errors to the job's log, make its last line tell the exit status, run the user's
        own prologue, and pass on Dask's settings for workers.
        """
        log = self._quote(self.logs / f"{name}.log")
        lines = [f"exec 2>>{log}", f"trap 'echo \"{ENDING} $?\" >&2' EXIT"]
        lines += (
            jobqueue_setting(self.settings, "job-script-prologue")
            or jobqueue_setting(self.settings, "env-extra")
            or []
        )
        # The job starts in the launch's working directory, where a `random.py` may be the user's.
        lines.append("export PYTHONSAFEPATH=1")
        for key, value in WORKER_SETTINGS.items():
            variable = key.upper().replace(".", "__").replace("-", "_")
            lines.append(f"export DASK_{variable}={value}")
        return lines

    def _worker_arguments(self) -> list[str]:
        """Return a worker's further arguments: the user's, the TLS key, and no dashboard."""
        certificate = self._quote(self.keys / "cert.pem")
        key = self._quote(self.keys / "key.pem")
        return [
            *(jobqueue_setting(self.settings, "worker-extra-args") or []),
            *("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key),
            *("--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"),
        ]

    def _quote(self, path: str | Path) -> str:
        """Quote a path for a job's script. Refuse one with a line break, which is never safe."""
        text = os.fspath(path)
        # Batch systems read a script by lines, so a line inside quotes could be a directive.
        if "\n" in text or "\r" in text:
            raise SettingError("cluster", f"a job script can't name {text!r}. Use a plainer path.")
        quoted = shlex.quote(text)
        if self.settings.kind == "htcondor":
            # HTCondor would expand macros even within the shell's quotes.
            return quoted.replace("$", "$(DOLLAR)")
        return quoted
