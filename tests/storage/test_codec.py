import json
import math
from pathlib import Path

import numpy as np
import pytest

from rsim.files.bundle import changed_keys
from rsim.storage import codec

NUMBERS = [math.inf, -math.inf, math.nan, -0.0, 5e-324, 2**70]


def test_json_keeps_every_number_and_strict_json_has_null():
    assert repr(codec.from_json(codec.to_json({"a": NUMBERS}).encode(), "")["a"]) == repr(NUMBERS)
    assert json.loads(codec.to_strict_json({"a": NUMBERS}))["a"][:3] == [None] * 3


@pytest.mark.parametrize("kind", ["float64", "int64", "uint64", "int32", "bool"])
def test_an_archive_keeps_every_bit(kind):
    raw = np.random.default_rng(0).bytes(48_000)
    array = np.frombuffer(raw, "uint8") > 99 if kind == "bool" else np.frombuffer(raw, kind)
    back = codec.from_archive(codec.to_archive({"a": array.reshape(2, -1).T}), "")["a"]
    assert (back.dtype, back.T.tobytes()) == (array.dtype, array.tobytes())


def test_an_archive_says_its_format():
    old = (Path(__file__).parent / "format-1" / "checkpoint.npz").read_bytes()
    assert codec.from_archive(old, "")["format"] == 1
    assert codec.from_archive(codec.to_archive({}), "")["format"] == codec.FORMAT


def test_nan_is_no_change_and_true_is_not_one():
    assert list(changed_keys({"a": [float("nan")]}, {"a": [float("nan")]})) == []
    assert list(changed_keys({"a": 1}, {"a": True})) == ["a (was 1, is True)"]
