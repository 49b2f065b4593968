import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyarrow import fs, parquet

import rsim
from rsim.storage.folders import open_folder
from tests.agreement import assert_value
from tests.helpers import bits

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


@pytest.fixture
def run(project, tmp_path, no_report):
    return rsim.bounds(project, out=tmp_path / "run", max_calls=500, workers=1), tmp_path / "run"


def test_a_folder_holds_the_result_and_every_file_has_a_format(run):
    result, folder = run
    assert (
        json.loads((folder / "result.json").read_text()) == bits(result) == bits(rsim.load(folder))
    )
    table = pd.read_parquet(folder / "distributions.parquet").query(
        "side == 'upper' and input == 'load'"
    )
    np.testing.assert_array_equal(table.probability, result.upper.inputs["load"].probabilities)
    for name in ("trace", "distributions"):
        assert parquet.read_schema(folder / f"{name}.parquet").metadata[b"format"] == b"3"
    structure = np.load(folder / "checkpoint.npz", allow_pickle=False)["structure"].tobytes()
    assert (
        json.loads(structure)["format"]
        == json.loads((folder / "run.json").read_text())["format"]
        == 3
    )


def test_a_folder_is_never_overwritten(run, project):
    before = (run[1] / "result.json").read_bytes()
    with pytest.raises(rsim.ProblemError, match="will not overwrite"):
        rsim.bounds(project, out=run[1])
    assert (run[1] / "result.json").read_bytes() == before


def test_a_later_format_and_a_damaged_file_are_named(run):
    path = run[1] / "result.json"
    path.write_text(path.read_text().replace('"format": 3', '"format": 7'))
    with pytest.raises(
        rsim.ProblemError, match=r"has format 7, and rsim .* reads formats 1 to 3. Upgrade"
    ):
        rsim.load(run[1])
    (run[1] / "checkpoint.npz").write_bytes(b"PK")
    with pytest.raises(rsim.ProblemError, match=r"checkpoint.npz is damaged"):
        rsim.resume(run[1])


def test_a_stored_folder_of_format_1_opens_and_resumes(tmp_path, no_report):
    """Users hold folders like this one. It must never be made again to suit a change."""
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "run")
    stored = rsim.load(folder)
    assert stored.upper.stop_reason == "interrupted"
    assert stored.trace["value"]
    upper = rsim.resume(folder, tolerance=0.02, workers=1).upper
    assert upper.converged
    assert upper.replications > stored.upper.replications
    assert_value(upper, 0.720548, twin=0.65)


def test_an_s3_folder(project, no_report):
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        port = server.get_host_and_port()[1]
        query = f"?scheme=http&endpoint_override=127.0.0.1:{port}&region=us-east-1"
        fs.FileSystem.from_uri(f"s3://dummy:secret@runs{query}&allow_bucket_creation=true")[
            0
        ].create_dir("runs")
        uri = f"s3://dummy:secret@runs/first{query}"
        result = rsim.bounds(project, out=uri, max_replications=200, workers=1)
        assert bits(rsim.load(uri)) == bits(result)
        assert "report.html" in open_folder(uri).names()
        assert rsim.resume(uri, max_replications=600, workers=1).upper.replications > 200
        with (
            open_folder(uri).locked(),
            pytest.raises(rsim.ProblemError, match="another run") as caught,
        ):
            rsim.resume(uri)
        assert "secret" not in str(caught.value)
    finally:
        server.stop()
