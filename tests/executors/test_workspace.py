import os
import subprocess
import sys
from pathlib import Path

from rsim.executors import ray_node
from rsim.executors.model_files import model_files
from rsim.executors.shipping import References, packed
from rsim.executors.workspace import Workspace
from tests.helpers import ROOT


def test_only_named_files_under_the_models_folders_travel(tmp_path, monkeypatch):
    for name in ("here/a.txt", "here/sub/b.txt", "here/unnamed.txt", "here/.env", "elsewhere.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path / "here")
    texts = ["./a.txt", tmp_path / "here/sub/b.txt", ".env", "../elsewhere.txt", "sub", "", "\0"]
    packed([[*texts, str(tmp_path / "elsewhere.txt")]], references := References())
    assert model_files(references) == {tmp_path / "here/a.txt", tmp_path / "here/sub/b.txt"}


def test_a_node_uses_the_very_files_or_else_a_copy(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (file := home / "scale.txt").write_text("2")
    monkeypatch.chdir(home)
    workspace, store = Workspace([file]), tmp_path / "store"
    contents = workspace.contents()
    file.write_text("22")  # as a model's own log is written to
    assert workspace.enter(store, None).moved(str(file)) == str(file)

    (home / "other").write_text("3")  # as on a node that has an older text at the same path
    (home / "other").replace(file)
    assert workspace.enter(store, None) is None
    view = workspace.enter(store, contents)
    assert Path("scale.txt").read_text() == Path(view.moved(str(file))).read_text() == "2"
    assert view.moved(f"{home}/") == f"{Path.cwd()}/"
    assert view.moved("/") == "/"
    assert workspace.enter(store, None) == view


def test_a_node_with_another_rsim_takes_the_senders(tmp_path):
    (tmp_path / "rsim").mkdir()
    (tmp_path / "rsim" / "__init__.py").write_text("__version__ = 'unrelated'")
    digest, zipped = ray_node.library(ROOT / "rsim")
    script = (
        "import rsim, runpy, sys\n"
        "runpy.run_path(sys.argv[1])['use_library'](sys.argv[2], sys.stdin.buffer.read())\n"
        "import rsim.errors\nprint(rsim.errors.__file__)"
    )
    words, env = [sys.executable, "-c", script, ray_node.__file__, digest], os.environ
    found = subprocess.check_output(words, input=zipped, cwd=tmp_path).decode().strip()
    assert found == f"{env['RSIM_CACHE_DIR']}/library-{digest}/rsim/errors.py"
