"""Submitting, following and fetching jobs through Ray's Jobs API."""

import contextlib
import dataclasses
import datetime
import functools
import logging
import secrets
import socket
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack
from urllib.parse import urlsplit
from urllib.request import getproxies

from rsim.errors import ProblemError, RsimError, RunError
from rsim.executors.ray_connection import environment, require_ray
from rsim.jobs import parcel
from rsim.results.result import Result
from rsim.results.sweep import Sweep
from rsim.storage.folders import Location, open_folder

if TYPE_CHECKING:
    from rsim.problem.problem import Problem
    from rsim.runs.session import Options

_ENTRY_POINT = '"$(command -v python3 || command -v python)" launch.py'
_ENDED = ("succeeded", "failed", "stopped")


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

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        """Turn whatever goes wrong into its cause, in one line."""
        try:
            yield
        except RsimError:
            raise
        except Exception as error:
            text = " ".join(str(error).split())
            if type(error).__name__ == "AuthenticationError":
                raise ProblemError(
                    f"{self.address} refused the request: the token is missing or wrong. "
                    "Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's."
                ) from None
            if "status code 404" in text and "does not exist" in text:
                raise ProblemError(
                    f"{self.address} has no such job. See `rsim jobs list`."
                ) from None
            if "_client" not in vars(self):
                raise ProblemError(
                    f"No Ray Jobs API answers at {self.address}. Check the address and any tunnel; "
                    "the port is the dashboard's, usually 8265."
                ) from None
            raise RunError(f"{self.address} did not carry out the request: {text[:300]}") from None

    @functools.cached_property
    def _client(self) -> Any:
        require_ray()
        where = urlsplit(self.address)
        if not getproxies().get(where.scheme):
            # First, since Ray would blame a missing token before it tried the address at all.
            port = where.port or (443 if where.scheme == "https" else 80)
            socket.create_connection((where.hostname, port), timeout=10).close()
        import ray
        from ray.job_submission import JobSubmissionClient

        class Client(JobSubmissionClient):
            def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
                waiting = 10 if endpoint == "/api/version" else 300
                return super()._do_request(method, endpoint, **{"timeout": waiting, **options})

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        # Ray would let these override the address that was asked for.
        with environment({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):
            client = Client(self.address)
        theirs = str(client._server_ray_version)
        if theirs.split(".")[:2] != ray.__version__.split(".")[:2]:
            raise ProblemError(
                f"{self.address} runs Ray {theirs}, and this machine has {ray.__version__}. "
                "Install the same version at both ends."
            )
        return client

    def submit(
        self,
        problem: "Problem | Location",
        vary: Mapping[str, Iterable[Any]] | None = None,
        *,
        out: str | None = None,
        **options: Unpack["Options"],
    ) -> "Job":
        """Check a problem here, then run it there: as a sweep, with `vary`.

        Args:
            problem: A Problem, the path of a problem file, or a run folder to resume.
            vary: Each key's values, as for `rsim.sweep`.
            out: A URI to which the cluster also writes the run folder.
            **options: Settings, as for `rsim.bounds`, but not `ray`.
        """
        from rsim.jobs.upload import upload

        raw = upload(problem, vary, out, dict(options))
        with tempfile.TemporaryDirectory() as scratch, self._asking():
            (archive := Path(scratch) / "job.zip").write_bytes(raw)
            name = self._client.submit_job(
                entrypoint=_ENTRY_POINT,
                submission_id=f"rsim-{secrets.token_hex(5)}",
                runtime_env={"working_dir": str(archive)},
                metadata={"rsim": "run" if vary is None else "sweep"},
            )
        return Job(self, name)

    def job(self, id: str) -> "Job":
        """The job with this `id`, as `submit` or `rsim jobs list` gave it."""
        if not id.replace("-", "").replace("_", "").isalnum():
            raise ProblemError(f"{id!r} is not a job's id. See `rsim jobs list`.")
        return Job(self, id)

    def jobs(self) -> list["Job"]:
        """The jobs that rsim submitted, oldest first."""
        return [Job(self, row[0]) for row in self._listing()]

    def _listing(self) -> list[list[str]]:
        with self._asking():
            found = [info for info in self._client.list_jobs() if "rsim" in (info.metadata or {})]
        rows = []
        for info in sorted(found, key=lambda info: info.start_time or 0):
            began = datetime.datetime.fromtimestamp((info.start_time or 0) / 1000)
            rows.append(
                [info.submission_id, info.metadata["rsim"], info.status.lower(), f"{began:%F %R}"]
            )
        return rows


@dataclasses.dataclass(frozen=True)
class Job:
    """A run or a sweep on a cluster, from `Cluster.submit`, `Cluster.job` or `Cluster.jobs`.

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

    def status(self) -> str:
        """One of pending, running, succeeded, failed and stopped."""
        with self.cluster._asking():
            return str(self.cluster._client.get_job_status(self.id).value).lower()

    def _raw_log(self) -> str:
        with self.cluster._asking():
            return str(self.cluster._client.get_job_logs(self.id))

    def logs(self) -> str:
        """All that the job has printed so far."""
        return parcel.without_parcel(self._raw_log())

    def stop(self) -> None:
        """Stop the job. What it has done can then be fetched and resumed."""
        with self.cluster._asking():
            self.cluster._client.stop_job(self.id)
        self.wait()

    def wait(self, *, follow: bool = False) -> str:
        """Wait for the end, and return the status. `follow` copies the log to standard error."""
        shown = 0
        while True:
            status = self.status()
            if follow:
                log = self.logs()
                whole = log.rfind("\n") + 1
                print(log[shown:whole], end="", file=sys.stderr, flush=True)
                shown = max(shown, whole)
            if status in _ENDED:
                return status
            time.sleep(0.5)

    def _cause(self) -> str:
        cause = self.logs().partition(parcel.FAILURE)[2].strip()
        with self.cluster._asking():
            message = self.cluster._client.get_job_info(self.id).message or "no cause was given"
        return (cause or message).splitlines()[0]

    def fetch(self, out: Location) -> Result | Sweep:
        """Bring the whole run folder to `out`, checksummed, and return what it holds."""
        from rsim.runs.stored import load

        folder, status = open_folder(out), self.status()
        folder.refuse_if_used()
        if status not in _ENDED:
            raise ProblemError(f"Job {self.id} is still {status}. Wait for it, or stop it first.")
        files = parcel.from_log(self._raw_log()) or {}
        for name, content in files.items():
            folder.write(name, content)
        if status == "failed" or not files:
            kept = f" What it had done is in {folder.shown}." * bool(files)
            raise RunError(f"Job {self.id} {status} without a result: {self._cause()}{kept}")
        return load(out)
