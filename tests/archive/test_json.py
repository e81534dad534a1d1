"""The one reader of the small JSON files in a data directory."""

import json
from datetime import UTC, datetime

import pytest

from mfactor import MfactorError
from mfactor.archive.files import read_json
from mfactor.archive.outbox import SendFailure
from mfactor.archive.uploads import Upload
from mfactor.conversion import to_json
from support import refused

FAILURE = SendFailure("down", 1, datetime(2012, 3, 19, tzinfo=UTC))


@pytest.mark.parametrize("stored", [FAILURE, Upload("a.csv")])
def test_a_file_is_read_with_or_without_a_format(tmp_path, stored):
    path = tmp_path / "a.json"
    assert read_json(path, type(stored), "restore it") is None
    path.write_text(to_json(stored))
    assert read_json(path, type(stored)) == stored


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff", b'{"format": 1}', b'{"format": "x"}'])
def test_a_damaged_file_counts_as_missing_unless_there_is_advice(tmp_path, content):
    (path := tmp_path / "a.json").write_bytes(content)
    assert read_json(path, SendFailure) is None
    with refused("damaged", path, kind=MfactorError):
        read_json(path, SendFailure, "restore it")


def test_a_newer_format_is_refused(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(json.loads(to_json(FAILURE)) | {"format": 2}))
    with refused("newer_format", kind=MfactorError):
        read_json(path, SendFailure)
