"""Submitting, following and fetching jobs through Ray's Jobs API."""

import codecs
import dataclasses
import datetime
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any, Unpack

from rsim.errors import ModelError, ProblemError, RsimWarning, RunError
from rsim.jobs import kept, log
from rsim.jobs.connection import Connection
from rsim.results.outcomes import Outcome
from rsim.storage import codec
from rsim.storage.folders import Folder, Location, open_folder
from rsim.storage.older import parcel

if TYPE_CHECKING:
    from rsim.problem.problem import Problem
    from rsim.runs.session import Options

_ENTRY_POINT = '"$(command -v python3 || command -v python)" launch.py'
_ENDED = ("succeeded", "failed", "stopped")
_POLL_SECONDS = 0.5
_CAUSE_LINES = 2000  # of the log's end, searched for the cause of a failure


class Cluster:
    """A Ray cluster's Jobs API, such as "http://127.0.0.1:8265".

    The token comes from RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token, as for Ray.
    Nothing is contacted until a method needs it.

    Args:
        address: The URL of Ray's dashboard, which serves the Jobs API.

    Example:
        >>> import rsim
        >>> cluster = rsim.Cluster("http://127.0.0.1:8265")
        >>> job = cluster.submit("problem.toml", seed=1)  # doctest: +SKIP
        >>> job in cluster.jobs()  # doctest: +SKIP
        True
    """

    def __init__(self, address: str) -> None:
        if not address.startswith(("http://", "https://")):
            raise ProblemError(
                f"address = {address!r} must be the Jobs API's URL, such as http://127.0.0.1:8265."
            )
        self.address = address
        self._connection = Connection(address)

    def submit(
        self,
        problem: "Problem | Location",
        vary: Mapping[str, Iterable[Any]] | None = None,
        *,
        designs: Mapping[Any, Mapping[str, Any]] | None = None,
        tipping_point: float | None = None,
        out: str | None = None,
        **options: Unpack["Options"],
    ) -> "Job":
        """Check a problem here, then run it there: as a sweep, with `vary`.

        Args:
            problem: A Problem, the path of a problem file, or a run folder to resume.
            vary: Each key's values, as for `rsim.sweep`.
            designs: Makes it a comparison of these, as for `rsim.compare`.
            tipping_point: Makes it a search for the tipping point of this value.
            out: A URI to which the cluster also writes the run folder.
            **options: Settings, as for `rsim.bounds`, but not `ray`.
        """
        from rsim.jobs.upload import question, upload

        made = upload(problem, vary, out, dict(options), question(vary, designs, tipping_point))
        uri = self._connection.uploaded(made.zipped)
        with self._connection.asking() as client:
            packages = {"pip": made.packages} if made.packages else {}
            try:
                client.submit_job(
                    entrypoint=_ENTRY_POINT,
                    submission_id=made.id,
                    runtime_env={"working_dir": uri, **packages},
                    metadata={"rsim": made.kind},
                )
            except RuntimeError as error:
                # If only the answer was lost, the second try finds the job of the first.
                if f"{made.id} already exists" not in str(error):
                    raise
        return Job(self, made.id)

    def job(self, id: str) -> "Job":
        """The job with this `id`, as `submit` or `rsim jobs list` gave it."""
        if not id.replace("-", "").replace("_", "").isalnum():
            raise ProblemError(f"{id!r} is not a job's id. See `rsim jobs list`.")
        return Job(self, id)

    def jobs(self) -> list["Job"]:
        """The jobs that rsim submitted, oldest first."""
        return [Job(self, row[0]) for row in self._listing()]

    def _listing(self) -> list[list[str]]:
        with self._connection.asking() as client:
            found = [info for info in client.list_jobs() if "rsim" in (info.metadata or {})]
        rows = []
        for info in sorted(found, key=lambda info: info.start_time or 0):
            began = datetime.datetime.fromtimestamp((info.start_time or 0) / 1000)
            rows.append(
                [info.submission_id, info.metadata["rsim"], info.status.lower(), f"{began:%F %R}"]
            )
        return rows


@dataclasses.dataclass(frozen=True)
class Job:
    """A run of any kind on a cluster, from `Cluster.submit`, `Cluster.job` or `Cluster.jobs`.

    Args:
        cluster: Where it runs.
        id: Its name there.

    Example:
        >>> import rsim
        >>> job = rsim.Cluster("http://127.0.0.1:8265").job("rsim-0123456789")
        >>> job.id
        'rsim-0123456789'
        >>> job.wait()  # doctest: +SKIP
        'succeeded'
        >>> result = job.fetch("run")  # doctest: +SKIP
    """

    cluster: Cluster = dataclasses.field(repr=False)
    id: str

    def _info(self) -> Any:
        with self.cluster._connection.asking() as client:
            return client.get_job_info(self.id)

    def status(self) -> str:
        """One of pending, running, succeeded, failed and stopped."""
        return str(self._info().status.value).lower()

    def _raw_log(self, last_lines: int = -1) -> str:
        connection, node = self.cluster._connection, self._info().driver_node_id
        if not node or not connection.names(node, log.log_name(self.id)):
            return ""
        return connection.read(node, log.log_name(self.id), last_lines).decode(errors="replace")

    def logs(self) -> str:
        """All that the job has printed so far."""
        return parcel.without_parcel(self._raw_log())

    def stop(self) -> None:
        """Stop the job. What it has done can then be fetched and resumed."""
        with self.cluster._connection.asking() as client:
            client.stop_job(self.id)
        self.wait()

    def wait(self, *, follow: bool = False) -> str:
        """Wait for the end, and return the status. `follow` copies the log to standard error."""
        for text in self._followed() if follow else ():
            print(text, end="", file=sys.stderr, flush=True)
        while (status := self.status()) not in _ENDED:
            time.sleep(_POLL_SECONDS)
        return status

    def _followed(self) -> Iterator[str]:
        """The log in whole lines, until the job ends."""
        decoder, follower, rest = codecs.getincrementaldecoder("utf-8")("replace"), None, ""
        while True:
            info = self._info()
            ended = info.status.value.lower() in _ENDED
            if follower is None and info.driver_node_id:
                follower = log.Follower(self.cluster._connection, info.driver_node_id, self.id)
            for raw in follower.more(ended) if follower else ():
                lines, newline, rest = (rest + decoder.decode(raw)).rpartition("\n")
                yield parcel.without_parcel(lines + newline)
            if ended:
                yield parcel.without_parcel(rest + "\n" * bool(rest))
                return
            time.sleep(2 * _POLL_SECONDS)

    def _kept(self, pattern: str) -> Iterator[tuple[str, bytes]]:
        connection, node = self.cluster._connection, self._info().driver_node_id
        for path in connection.names(node, f"{kept.place(self.id)}/{pattern}") if node else ():
            if kept.is_stored(name := path.removeprefix(f"{kept.place(self.id)}/")):
                yield name, kept.unsealed(connection.read(node, path), name)

    def _bring(self, folder: Folder) -> bool:
        """False if the job stored nothing. Nothing is written until all of it has come."""
        files = {name.partition("/")[2]: raw for name, raw in self._kept(f"{kept.RUN}/**/*")}
        files = files or parcel.from_log(self._raw_log()) or {}
        for name in files:
            if name.startswith("/") or ".." in PurePosixPath(name).parts or "\\" in name:
                raise RunError(f"The job's run folder names {name!r}, which lies outside it.")
        for name, content in files.items():
            folder.write(name, content)
        return bool(files)

    def _failure(self) -> RunError | None:
        """The error that the job ended with. None if its driver had no chance to give one."""
        _, given, cause = parcel.without_parcel(self._raw_log(_CAUSE_LINES)).rpartition(log.FAILURE)
        if not given:  # a run folder in the log may have pushed it further back
            _, given, cause = self.logs().rpartition(log.FAILURE)
        if not given:
            return None
        text = f"Job {self.id} failed: {cause.strip()}"
        for name, raw in self._kept(kept.REPLICATION):
            error = ModelError(text)
            error._replication = kept.StoredReplication(codec.from_archive(raw, name))
            return error
        return RunError(text)

    def _silent_end(self) -> str:
        info = self._info()
        if info.driver_exit_code in (-9, 128 + 9):
            return "its driver was killed, as happens when the node runs out of memory."
        return str(info.message or "no cause was given.").strip()

    def fetch(self, out: Location) -> Outcome:
        """Bring the whole run folder to `out`, checksummed, and return what it holds.

        A job that was stopped or killed gives its last checkpoint, which can be resumed. One that
        ended with an error raises that, once the folder has come.

        Args:
            out: A new folder or URI.
        """
        return self._fetched(out, lasting=True)

    def _fetched(self, out: Location, lasting: bool) -> Outcome:
        """`lasting` is false for a scratch folder, to which no message should send the user."""
        from rsim.runs.stored import load

        folder, status = open_folder(out), self.status()
        folder.refuse_if_used()
        if status not in _ENDED:
            raise ProblemError(f"Job {self.id} is still {status}. Wait for it, or stop it first.")
        stored = self._bring(folder)
        where = f"is in {folder.shown}." if lasting else f"comes with `rsim jobs fetch {self.id}`."
        saved = f"\nWhat it had done {where}" * stored
        if status == "failed" and (error := self._failure()):
            error.args = (f"{error}{saved}",)
            raise error
        try:
            outcome = load(out)
        except ProblemError:
            if stored and status == "succeeded":
                raise
            raise RunError(
                f"Job {self.id} {status} before its first checkpoint: {self._silent_end()}{saved}"
            ) from None
        if status == "failed":
            text = f"Job {self.id} failed: {self._silent_end()}{saved} It can be resumed."
            warnings.warn(text, RsimWarning, stacklevel=3)
        return outcome
