"""What a job takes to the cluster. Users' text travels in order.json, never in a command."""

import dataclasses
import io
import os
import secrets
import sys
import tomllib
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError
from rsim.executors import ray_node
from rsim.executors.model_files import model_files, program_files
from rsim.executors.pickling import References
from rsim.executors.shipping import packed
from rsim.executors.workspace import mirrored
from rsim.files.bundle import Bundle, bundled, digest
from rsim.files.problem_file import file_of
from rsim.jobs import kept, log
from rsim.jobs.wheels import labelled
from rsim.problem.inputs import listed
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.runs import designs as designing
from rsim.runs import manifest, sweeps, tipping
from rsim.runs.bounds import as_problem, seeded
from rsim.runs.comparing import Comparing
from rsim.runs.run import prepared, warn
from rsim.runs.session import split_options
from rsim.runs.stored import STUDIES
from rsim.runs.vary import listed_values
from rsim.storage import codec
from rsim.storage.folders import Folder, Location, is_uri, open_folder

MAX_BYTES = 100 * 2**20
_PACKAGE = Path(__file__).parents[1]


@dataclasses.dataclass(frozen=True)
class Upload:
    id: str
    zipped: bytes
    packages: list[str]  # for pip, on every node
    kind: str


def _too_large(size: int, largest: object) -> ProblemError:
    return ProblemError(
        f"The job would upload {size / 2**20:,.0f} MiB, and Ray takes at most {MAX_BYTES >> 20}. "
        f"Shrink the largest file, {largest}, or put it on the cluster and run there."
    )


def question(vary: Any, designs: Any, value: Any) -> dict[str, Any] | None:
    """That of a comparison or a tipping point, if the job is one."""
    given = {"vary": vary, "designs": designs, "tipping_point": value}
    if len(names := [name for name, setting in given.items() if setting is not None]) > 1:
        raise ProblemError(f"{names[0]} cannot go with {names[1]}. Submit a job for each.")
    if designs is None:
        return None if value is None else {"kind": tipping.Tipping.kind, **tipping.question(value)}
    asked = designing.question(designs)
    if asked["altered"]:
        raise ProblemError(f"This cannot be a job: {manifest.unstored(asked['altered'])}")
    return {"kind": Comparing.kind, **asked}


def upload(
    problem: Problem | Location,
    vary: Mapping[str, Iterable[Any]] | None,
    out: str | None,
    options: dict[str, Any],
    asked: dict[str, Any] | None = None,
) -> Upload:
    """The job, once it has passed every check that can be made here."""
    execution, changes = split_options(options)
    Settings().updated(changes)
    if execution.ray is not None:
        raise ProblemError(
            f"ray = {execution.ray!r} has no place in a job, which uses its cluster."
        )
    if out is not None and not is_uri(out):
        raise ProblemError(
            f"out = {out!r} must be a URI that the cluster can reach. Or fetch the job."
        )
    order: dict[str, Any] = {"id": f"rsim-{secrets.token_hex(5)}", "out": out, "options": options}
    order |= {"python": None, "folder": os.getcwd(), "failure": log.FAILURE, "question": asked}
    files: dict[str, bytes] = {}
    resumed = not isinstance(problem, Problem) and (is_uri(problem) or Path(problem).is_dir())
    if out is not None and not (resumed and is_uri(str(problem))):
        open_folder(out).refuse_if_used()
    if resumed and not isinstance(problem, Problem):
        if vary is not None or asked:
            what = f"A {asked['kind']}" if asked else f"vary = {dict(vary or {})!r}"
            raise ProblemError(
                f"{what} cannot go with the run folder {open_folder(problem).shown}, which goes on "
                "as it began. Leave it out, or submit the problem file."
            )
        _add_run(problem, order, files)
    else:
        _add_problem(as_problem(problem), vary, changes, order, files)
    order["library"], files["library/rsim.zip"] = ray_node.library(_PACKAGE)
    files["library/ray_node.py"] = Path(ray_node.__file__).read_bytes()
    files["launch.py"] = (_PACKAGE / "jobs" / "launch.py").read_bytes()
    files["order.json"] = codec.to_json(order).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    if buffer.tell() > MAX_BYTES:
        largest = max(files, key=lambda name: len(files[name]))
        raise _too_large(buffer.tell(), Path(largest).name)
    kind = asked["kind"] if asked else "run" if vary is None else "sweep"
    return Upload(order["id"], buffer.getvalue(), order["packages"], kind)


def _requirements(
    packages: Sequence[str], files: dict[str, bytes], read: Callable[[str], bytes]
) -> list[str]:
    """A wheel of the user's own is uploaded, and named by its place on each node."""
    lines = []
    for line in packages:
        if _is_wheel(line):
            name, content = labelled(Path(line).name, read(line))
            files[f"wheels/{name}"] = content
            line = f"${{RAY_RUNTIME_ENV_CREATE_WORKING_DIR}}/wheels/{name}"
        lines.append(line)
    return lines


def _is_wheel(line: str) -> bool:
    return line.endswith(".whl") and "://" not in line


def _own_copy(folder: Folder, bundle: Bundle, name: str) -> bytes:
    """From the original if the run was ended before it had copied this file."""
    content, original = folder.read(f"{manifest.COPY}/{name}"), Path(bundle.root) / name
    if content is None and original.is_file() and digest(original) == bundle.digests.get(name):
        content = original.read_bytes()
    if content is None:
        raise ProblemError(
            f"{folder.shown} lacks {manifest.COPY}/{name}. Restore it, or submit the problem file."
        )
    return content


def _add_run(location: Location, order: dict[str, Any], files: dict[str, bytes]) -> None:
    folder = open_folder(location)
    bundle = manifest.read(folder).bundle
    if bundle is None:
        raise ProblemError(f"{folder.shown} was started from Python. Continue it with rsim.resume.")
    order["resume"] = True
    if is_uri(location):
        order["out"] = location
    else:
        files |= {f"run/{name}": content for name, content in kept.stored_files(folder).items()}
        for name in bundle.digests:
            if f"run/{manifest.COPY}/{name}" not in files:
                files[f"run/{manifest.COPY}/{name}"] = _own_copy(folder, bundle, name)
    home = (Path(bundle.root) / bundle.problem).parent
    texts = {
        name: _decoded(_own_copy(folder, bundle, name))
        for name in bundle.digests
        if name.endswith(".py") or name == bundle.problem
    }
    order["folder"] = _first_folder(bundle, "".join(texts.values())) or str(home)
    order["packages"] = _requirements(
        listed(tomllib.loads(texts[bundle.problem])["model"].get("packages")),
        files,
        lambda line: _own_copy(folder, bundle, os.path.relpath(home / line, bundle.root)),
    )


def _decoded(raw: bytes) -> str:
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _first_folder(bundle: Bundle, text: str) -> str | None:
    """The folder above the problem's that the run began in, if its text names a file from there."""
    paths = [Path(bundle.root) / name for name in bundle.digests if not name.endswith(".py")]
    for folder in (Path(bundle.root) / bundle.problem).parents[1:]:
        names = [path.relative_to(folder).as_posix() for path in paths if folder in path.parents]
        if any(f"{quote}{name}{quote}" in text for name in names for quote in "'\""):
            return str(folder)
    return None


def _add_problem(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]] | None,
    changes: dict[str, Any],
    order: dict[str, Any],
    files: dict[str, bytes],
) -> None:
    changes = seeded(problem, changes)
    order["options"] |= changes
    settings = Settings().updated(problem.solver).updated(changes)
    if asked := order["question"]:
        warn(STUDIES[asked["kind"]](problem, settings, asked).early_notes)
    elif vary is None:
        warn(prepared(problem, settings)[1])
    else:
        order["vary"] = listed_values(vary)
        sweeps.entries(problem, order["vary"], changes, {})
    file, references = file_of(problem), References()
    if file is None:
        order["python"] = "{}.{}".format(*sys.version_info)
        [files["problem.pickle"]] = packed([problem], references)
        paths = model_files(references) | program_files([problem.model])
    else:
        # The cluster loads the model from its text, so only data is left to find.
        packed([problem.model, problem.params, order.get("vary"), asked], references)
        paths = {path for path in model_files(references) if path.suffix != ".py"}
    home, packages = file.path.parent if file else Path.cwd(), problem.packages
    wheels = {line: Path(os.path.normpath(home / line)) for line in filter(_is_wheel, packages)}
    for line, path in wheels.items():
        if not path.is_file():
            raise ProblemError(
                f"model.packages names {line!r}, but there is no {path}. Build it, or correct it."
            )
    order["packages"] = _requirements(packages, files, lambda line: wheels[line].read_bytes())
    if file is not None:
        paths |= set(wheels.values())
    order["named"] = sorted(map(str, paths))
    if file is not None:
        # Every module beside the model too, in case it imports one by a computed name.
        folders = {path.parent for path in file.files if path.suffix == ".py"}
        paths |= file.files | {
            path for folder in folders for path in folder.glob("*.py") if path.is_file()
        }
    sizes = {path: path.stat().st_size for path in paths}
    if sum(sizes.values()) > 4 * MAX_BYTES:  # no use in compressing it
        raise _too_large(sum(sizes.values()), max(sizes, key=sizes.__getitem__))
    if file is not None:
        order["bundle"] = dataclasses.asdict(bundled(paths, file))
    files |= {mirrored(Path("files"), path).as_posix(): path.read_bytes() for path in paths}
