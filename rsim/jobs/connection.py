"""Requests to Ray's dashboard, tried again if the connection drops, and failing in plain words."""

import contextlib
import functools
import hashlib
import logging
import socket
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies

from rsim.errors import ProblemError, RsimError, RunError
from rsim.executors.ray_connection import environment, require_ray
from rsim.storage import retries

_GREETING_SECONDS, _REQUEST_SECONDS = 10, 300
_PASSING_STATUSES = (429, 502, 503, 504)  # busy, or a proxy that has lost the server


def _is_dropped(error: Exception) -> bool:
    return isinstance(error, OSError)  # as are all of the errors of `requests`


class Connection:
    def __init__(self, address: str) -> None:
        self.address = address

    @contextlib.contextmanager
    def asking(self) -> Iterator[Any]:
        """Gives Ray's client, and turns whatever goes wrong into its cause."""
        try:
            yield self._client
        except RsimError:
            raise
        except Exception as error:
            if type(error).__name__ == "AuthenticationError":
                raise ProblemError(
                    f"{self.address} refused the request: the token is missing or wrong. "
                    "Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's."
                ) from None
            if "status code 404" in str(error) and "does not exist" in str(error):
                raise ProblemError(
                    f"{self.address} has no such job. See `rsim jobs list`."
                ) from None
            if "_client" not in vars(self):
                raise ProblemError(
                    f"No Ray Jobs API answers at {self.address}. Check the address and any tunnel; "
                    "the port is the dashboard's, usually 8265."
                ) from None
            if _is_dropped(error):
                raise RunError(
                    f"{self.address} has not answered for {retries.PATIENT_SECONDS:.0f} s. Jobs go "
                    "on without you: restore the connection, then see `rsim jobs list`."
                ) from None
            raise RunError(f"{self.address} did not carry out the request: {error}") from None

    @functools.cached_property
    def _client(self) -> Any:
        require_ray()
        where = urlsplit(self.address)
        if not getproxies().get(where.scheme):
            # First, since Ray would blame a missing token before it tried the address at all.
            port = where.port or (443 if where.scheme == "https" else 80)
            socket.create_connection((where.hostname, port), timeout=_GREETING_SECONDS).close()
        import ray
        from ray.job_submission import JobSubmissionClient

        class Client(JobSubmissionClient):
            patience = 1.0  # until it has answered once, the address may simply be wrong

            def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
                send = super()._do_request
                waiting = _GREETING_SECONDS if endpoint == "/api/version" else _REQUEST_SECONDS

                def attempt() -> Any:
                    response = send(method, endpoint, **{"timeout": waiting, **options})
                    if response.status_code in _PASSING_STATUSES:
                        raise ConnectionError(response.status_code)
                    return response

                return retries.retried(attempt, _is_dropped, self.patience)

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        # Ray would let these override the address that was asked for.
        with environment({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):
            client = Client(self.address)
        client.patience = retries.PATIENT_SECONDS
        theirs = str(client._do_request("GET", "/api/version").json()["ray_version"])
        if theirs.split(".")[:2] != ray.__version__.split(".")[:2]:
            raise ProblemError(
                f"{self.address} runs Ray {theirs}, and this machine has {ray.__version__}. "
                "Install the same version at both ends."
            )
        return client

    def uploaded(self, zipped: bytes) -> str:
        """The URI of a zip file on the cluster. Older Ray clients cannot send one themselves."""
        name = f"_ray_pkg_{hashlib.sha256(zipped).hexdigest()[:40]}.zip"
        with self.asking() as client:
            # Asking for it keeps it until it is used.
            client._do_request("GET", f"/api/packages/gcs/{name}")
            response = client._do_request("PUT", f"/api/packages/gcs/{name}", data=zipped)
            if not response.ok:
                raise RunError(f"{self.address} did not take the job's files: {response.text}")
        return f"gcs://{name}"

    def _logs(self, route: str, node: str, **query: Any) -> Any:
        with self.asking() as client:
            parameters = {"node_id": node, "timeout": _REQUEST_SECONDS, **query}
            response = client._do_request("GET", f"/api/v0/logs{route}", params=parameters)
            if not response.ok:
                raise RunError(
                    f"{self.address} cannot read from the node that drove the job, which may be "
                    f"gone. Only a job submitted with --out URI outlasts it.\n{response.text}"
                )
            return response

    def names(self, node: str, pattern: str) -> list[str]:
        """The files that match, in the log folder of a node."""
        kinds = self._logs("", node, glob=pattern).json()["data"]["result"].values()
        return sorted(name for names in kinds for name in names if not name.endswith("/"))

    def read(self, node: str, name: str, last_lines: int = -1) -> bytes:
        """A file there, as bytes. Ray's route for a job's log fails on any that are not UTF-8."""
        return bytes(self._logs("/file", node, filename=name, lines=last_lines).content)
