"""A user's wheel, under a version of its own, so that it is the one that a job runs.

Ray reuses an environment whose requirements read the same, and pip leaves alone a package that a
node has at the same version. So the wheel's digest is added to its version, as a local label.
"""

import hashlib
import io
import re
import zipfile

from rsim.errors import ProblemError


def labelled(name: str, content: bytes) -> tuple[str, bytes]:
    """The wheel's new file name and content."""
    buffer = io.BytesIO()
    try:
        project, version, tags = name.split("-", 2)
        label = f"{'.' if '+' in version else '+'}rsim{hashlib.sha256(content).hexdigest()[:12]}"
        folders = re.compile(r"^([^/\n]+)(?=\.(?:dist-info|data)/)", re.MULTILINE)
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
            for member in old.infolist():
                held = old.read(member)
                if member.filename.endswith(".dist-info/METADATA") and folders.match(
                    member.filename
                ):
                    held = re.sub(rb"(?m)^Version: *\S+", rb"\g<0>" + label.encode(), held, count=1)
                elif member.filename.endswith(".dist-info/RECORD"):
                    held = folders.sub(rf"\1{label}", held.decode()).encode()
                member.filename = folders.sub(rf"\1{label}", member.filename)
                new.writestr(member, held)
    except (ValueError, zipfile.BadZipFile) as error:
        raise ProblemError(
            f"model.packages names {name!r}, which is not a wheel ({error}). Build it again."
        ) from None
    return f"{project}-{version}{label}-{tags}", buffer.getvalue()
