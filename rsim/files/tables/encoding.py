"""Works out how a text file's bytes are encoded."""

import codecs
from itertools import chain
from typing import NamedTuple

from rsim.files.tables import limits
from rsim.files.tables.names import folded
from rsim.files.tables.request import Request

_SAMPLE_BYTES = 65_536

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *(f"cp{page}" for page in (874, 932, 936, 949, 950, 850, 437, 852, 866)),
    "mac-roman",
)


class Encoding(NamedTuple):
    name: str
    guessed: bool = False


def find_encoding(request: Request) -> Encoding:
    with request.path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    for mark, name in _MARKS.items():
        if sample.startswith(mark):
            return Encoding(name)
    given = request.options.encoding
    # Python cannot stream "utf-16" without a mark, so the byte order is detected below.
    if given and codecs.lookup(given).name != "utf-16":
        return Encoding(given)
    # Digits and line ends have a zero high byte in UTF-16.
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if given or max(even, odd) > len(sample) / 16:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if _is_utf8(request):
        return Encoding("utf-8")
    # Digits are the same in every code page, so only the words asked for can tell them apart.
    values = (values for _, _, values in request.conditions)
    asked = chain(request.names, request.options.missing or (), *values)
    words = [folded(word) for word in asked if not str(word).isascii()]

    def found(name: str) -> int:
        text = folded(sample.decode(name, errors="replace"))
        return sum(word in text for word in words)

    best = max(("utf-8", *_CODE_PAGES), key=found) if words else _CODE_PAGES[0]
    return Encoding(best if found(best) else _CODE_PAGES[0], guessed=True)


def _is_utf8(request: Request) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with request.path.open("rb") as file:
            while block := file.read(limits.LINE_BYTES):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
