"""Stores that drop requests, lack a bucket, or have no locks."""

import errno
import fcntl
import itertools
import json
import signal
import socket
import sys
import threading
import time
from subprocess import PIPE, Popen

import pyarrow
import pytest
from pyarrow import fs

import rsim
from rsim.storage import lease, retries
from rsim.storage.folders import open_folder
from tests.helpers import Relay, finish, start, until

REFUSAL = b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
SLOW = {"PAUSE_IN_MODEL": "0.005", "RSIM_CHECKPOINT_SECONDS": "0.1"}


@pytest.fixture(scope="module")
def store():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with Relay(server.get_host_and_port()[1]) as relay:
        relay.query = f"?scheme=http&endpoint_override=127.0.0.1:{relay.port}&region=us-east-1"
        uri = f"s3://dummy:secret@faulty{relay.query}&allow_bucket_creation=true"
        fs.FileSystem.from_uri(uri)[0].create_dir("faulty")
        yield relay
    server.stop()


def test_a_failed_upload_is_tried_again_within_limits(store, monkeypatch):
    monkeypatch.setattr(retries, "PATIENT_SECONDS", 1.0)
    folder, refusals = open_folder(f"s3://dummy:secret@faulty/retry{store.query}"), [REFUSAL]
    folder.write("checkpoint", "first")
    monkeypatch.setattr(store, "fault", lambda _: refusals.pop() if refusals else None)
    folder.write("checkpoint", "second")
    assert not refusals
    refusals += [REFUSAL] * 1000
    with pytest.raises(rsim.RunError, match="Restore access"):
        folder.write("checkpoint", "third")
    refusals.clear()
    assert folder.read("checkpoint") == b"second"


WRITER = """
import signal, sys
from rsim.storage.folders import open_folder
signal.signal(signal.SIGINT, signal.default_int_handler)
folder = open_folder(sys.argv[1])
for _ in sys.stdin:
    try:
        while True:
            folder.write("run.json", "again")
    except KeyboardInterrupt:
        print(flush=True)
"""


def test_ctrl_c_during_any_request_of_a_write_leaves_a_whole_file(store, monkeypatch):
    """In a process of its own, since pyarrow closes a dropped upload with the GIL held."""
    uri = f"s3://dummy:secret@faulty/whole{store.query}"
    open_folder(uri).write("run.json", "first")
    words, pipes = [sys.executable, "-c", WRITER, uri], {"stdin": PIPE, "stdout": PIPE}
    with Popen(words, bufsize=0, **pipes) as writer:
        for number in range(8):
            left = itertools.count(number, -1)

            def interrupt(_, left=left):
                if not next(left):
                    writer.send_signal(signal.SIGINT)

            monkeypatch.setattr(store, "fault", interrupt)
            writer.stdin.write(b"\n")
            assert writer.stdout.readline()
            assert open_folder(uri).read("run.json") in (b"first", b"again")


def blobs(tmp_path, monkeypatch, *lacks):
    """A URI of a store that lacks these operations, as Azure's plain blobs lack a move."""

    class Store:
        type_name = "abfs"

        @classmethod
        def from_uri(cls, _):
            return cls(), str(tmp_path / "blobs")

        def __getattr__(self, name):
            if name in lacks:
                raise pyarrow.ArrowNotImplementedError(f"{name} is not implemented.")
            return getattr(fs.LocalFileSystem(), name)

    monkeypatch.setattr(fs, "FileSystem", Store)
    return "blobs://container/run"


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_a_store_that_cannot_move_files(project, tmp_path, monkeypatch, no_report):
    uri = blobs(tmp_path, monkeypatch, "move")
    result = rsim.bounds(project, out=uri, max_calls=200, workers=1)
    assert rsim.load(uri).upper.value == result.upper.value
    assert not list(tmp_path.rglob("*.draft"))
    with pytest.raises(rsim.ProblemError, match="cannot replace a file whole"):
        rsim.resume(blobs(tmp_path, monkeypatch, "move", "copy_file"))


def test_a_lease_is_kept_however_slow_its_holders_clock(store, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 6)
    uri, ended = f"s3://dummy:secret@faulty/clock{store.query}", threading.Event()

    def renew():
        held = {"host": "another", "process": 7, "time": time.time() - 3600}
        open_folder(uri).write(".lock", json.dumps(held))

    def hold():
        while not ended.wait(0.1):
            renew()

    renew()
    (holder := threading.Thread(target=hold)).start()
    try:
        with pytest.raises(rsim.ProblemError, match="another run"), open_folder(uri).locked():
            pass
    finally:
        ended.set()
        holder.join()


def test_a_run_whose_lease_was_taken_stops_and_leaves_the_folder(store, monkeypatch, no_report):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.6)
    uri, calls = f"s3://dummy:secret@faulty/lost{store.query}", itertools.count()
    rival = json.dumps({"host": "another", "process": 7, "time": 0})

    def model(x):
        if next(calls) == 20:
            for _ in range(20):  # a renewal may be under way
                open_folder(uri)._system.delete_dir_contents("faulty/lost", missing_dir_ok=True)
                with open_folder(uri)._system.open_output_stream("faulty/lost/.lock") as file:
                    file.write(rival.encode())
                time.sleep(0.05)
        return x.max()

    problem = rsim.Problem(model, {"x": rsim.Input(30, support=range(5), mean=1)})
    with pytest.raises(rsim.RunError, match="taken over by another run"):
        rsim.bounds(problem, out=uri, max_calls=200, workers=1)
    assert open_folder(uri).names() == [".lock"]
    assert open_folder(uri).read(".lock") == rival.encode()


def test_a_missing_bucket_is_named(store, project):
    with pytest.raises(rsim.ProblemError, match="there is no bucket 'absent'"):
        rsim.bounds(project, out=f"s3://dummy:secret@absent/run{store.query}")


def test_the_hint_names_the_same_store_without_its_secrets(store, project):
    uri = f"s3://dummy:secret@faulty/hint{store.query}"
    driver = start("run", project, "--out", uri, "--workers", 1, env=SLOW)
    folder = open_folder(uri)
    first = until(lambda: folder.read("checkpoint.npz"))
    until(lambda: folder.read("checkpoint.npz") != first)
    driver.send_signal(signal.SIGINT)
    errors = finish(driver, 130)[1]
    assert f"To continue: rsim resume 's3://faulty/hint{store.query}'" in errors
    assert "secret" not in errors


@pytest.fixture
def without_flock(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    return open_folder(tmp_path)


@pytest.mark.parametrize("left", ["lease", "marker"])
def test_without_flock_a_crash_on_another_host_is_outwaited(without_flock, left, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.5)
    ahead = {"host": "another", "process": 1, "time": time.time() + 3600}
    without_flock.write(".lock", json.dumps(ahead) if left == "lease" else "1\nanother\n")
    with without_flock.locked():
        assert json.loads(without_flock.read(".lock"))["host"] == socket.gethostname()
    assert without_flock.names() == []


@pytest.mark.parametrize("host", [socket.gethostname(), "another"], ids=["here", "away"])
def test_without_flock_a_living_run_keeps_its_folder(without_flock, host, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 12)
    with without_flock.locked():
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        with pytest.raises(rsim.ProblemError, match="another run"), without_flock.locked():
            pass
