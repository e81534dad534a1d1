import errno
import json
import os
import shutil
import sys
from dataclasses import dataclass, fields, is_dataclass, replace
from datetime import date
from functools import partial
from typing import get_args, get_type_hints

import fastavro
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from constructed import Week
from mfactor import MfactorError
from mfactor.archive import avro
from mfactor.archive.avro import DamagedFileError, decode, encode
from mfactor.archive.measurements import Entry
from mfactor.formats.source import Source
from mfactor.pipeline.monitors.history import Outlook
from mfactor.runtime.events import MeasurementArrived
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.model.day import ScannerDay
from mfactor_deliver.actions import set_excluded
from mfactor_ingest.inbox import is_being_written
from support import MONDAY, OPERATOR, archive, naming, open_workspace, refused

EVENT = MeasurementArrived("spectrometer", MONDAY, "state49_20120319T174000_0123456789abcdef")


@pytest.fixture
def measurement(simulator, profile):
    return simulator.measure(profile.state(49), MONDAY)


def test_any_avro_reader_opens_the_archive(calm_home):
    with next(calm_home.glob("archive/sciamachy/2012/03/19/state49*")).open("rb") as file:
        reader = fastavro.reader(file)
        (datum,) = reader
    assert (datum["state"], datum["time"].date(), reader.metadata["mfactor.format"]) == (49, MONDAY, "2")
    assert np.frombuffer(datum["wavelength_nm"]["data"], datum["wavelength_nm"]["dtype"])[0] == 212.5862
    assert json.loads(reader.metadata["mfactor.notes"])["source"] == "state49_20120319_174000.csv.gz"


@given(st.data())
def test_any_changed_or_lost_byte_is_found(data):
    intact = encode(EVENT)
    assert decode(intact, (MeasurementArrived,), "event").datum == EVENT
    place = data.draw(st.integers(0, len(intact) - 1))
    changed = intact[:place] + bytes([intact[place] ^ data.draw(st.integers(1, 255))]) + intact[place + 1 :]
    for damaged in (changed, intact[:place]):
        with naming("event:", kind=DamagedFileError):
            decode(damaged, (MeasurementArrived,), "event")


def test_a_later_schema_reads_an_older_file_and_the_reverse_is_refused(tmp_path, monkeypatch):
    old, installed = encode(EVENT), avro.SCHEMAS
    schema = json.loads((installed / "mfactor.v1.MeasurementArrived.avsc").read_text())
    schema |= {
        "namespace": "mfactor.v2",
        "fields": [*schema["fields"], {"name": "priority", "type": "int", "default": 7}],
    }
    shutil.copytree(installed, tmp_path / "schemas")
    (tmp_path / "schemas/mfactor.v2.MeasurementArrived.avsc").write_text(json.dumps(schema))
    later = dataclass(
        type(
            "MeasurementArrived",
            (),
            {"__annotations__": {"instrument": str, "day": date, "measurement": str, "priority": int}},
        )
    )
    with monkeypatch.context() as patch:
        patch.setattr(avro, "SCHEMAS", tmp_path / "schemas")
        patch.setattr(avro, "_schema", avro._schema.__wrapped__)
        upgraded = decode(old, (later,), "event").datum
        new = encode(upgraded)
    assert (upgraded.measurement, upgraded.priority) == (EVENT.measurement, 7)
    with pytest.raises(MfactorError) as refusal:
        decode(new, (MeasurementArrived,), "event")
    assert (type(refusal.value), refusal.value.code) == (MfactorError, "newer_format")


def test_a_duplicate_changes_nothing_and_a_correction_wins_until_it_is_excluded(tmp_path, measurement):
    workspace = open_workspace(tmp_path)
    (first,) = archive(workspace, [measurement])
    stored = {path: path.read_bytes() for path in tmp_path.glob("archive/**/*.avro")}
    assert workspace.archive.add(replace(measurement, source="again"), Source("again", b"x")) == (first, False)
    assert stored == {path: path.read_bytes() for path in tmp_path.glob("archive/**/*.avro")}
    for factor in (1.001, 1.002, 1.003):
        (correction,) = archive(workspace, [replace(measurement, signal=measurement.signal * factor)])
        archive(workspace, [measurement])
        assert workspace.archive.entries("spectrometer", MONDAY) == [correction]
        set_excluded(workspace, [correction], True, OPERATOR)
        assert workspace.archive.entries("spectrometer", MONDAY) == [first]
    assert np.array_equal(workspace.archive.load(first, Measurement).signal, measurement.signal)


def test_a_full_disk_leaves_no_half_file_and_no_leftover(tmp_path, measurement, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    workspace = open_workspace(tmp_path)
    archive(workspace, [replace(measurement, state=62)])
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError) as raised:
        archive(workspace, [measurement])
    assert raised.value.errno == errno.ENOSPC
    assert Entry.of(measurement) not in workspace.archive.entries("spectrometer", MONDAY)
    assert not list(workspace.home.scratch.iterdir())


def test_the_audit_log_survives_a_cut_line_and_refuses_a_damaged_one(tmp_path):
    log, path = open_workspace(tmp_path).audit, tmp_path / "audit.jsonl"
    log.append("exclude", "a", replace(OPERATOR, reason='two\nlines, "quoted"'))
    first = path.read_bytes()
    path.write_bytes(first + b'{"time": "20')
    assert log.excluded() == {"a"}
    log.append("exclude", "b", OPERATOR)
    assert path.read_bytes().startswith(first)
    assert [(action.subject, action.reason) for action in log.actions()] == [
        ("a", 'two\nlines, "quoted"'),
        ("b", "a test"),
    ]
    path.write_bytes(b"?" + path.read_bytes())
    with refused("damaged_line", kind=MfactorError):
        log.excluded()


def test_quarantine_overwrites_nothing(tmp_path):
    workspace = open_workspace(tmp_path)
    for name, content in [
        ("a.csv", "1"),
        ("a.csv", "2"),
        ("a.csv", "1"),
        ("a.csv.reason.json", "3"),
        ("x" * 250, "4"),
        ("\udcff\x1b", "5"),
    ]:
        (workspace.home.inbox / name).write_text(content)
        workspace.quarantine.put(workspace.home.inbox / name, f"reason {content}")
    kept = {
        (workspace.home.quarantine / entry.file).read_text(): entry.reason for entry in workspace.quarantine.entries()
    }
    assert kept == {content: f"reason {content}" for content in "12345"}


def test_a_newer_data_directory_is_refused(tmp_path):
    (tmp_path / "layout.json").write_text('{"format": 2, "id": "x"}')
    with refused("newer_format", kind=MfactorError):
        open_workspace(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux leases")
def test_a_file_that_is_open_for_writing_is_told(tmp_path):
    with (tmp_path / "copy").open("wb"):
        assert is_being_written(tmp_path / "copy")
    assert not is_being_written(tmp_path / "copy")


def kinds_within(kind):
    hints = get_type_hints(kind).values() if is_dataclass(kind) else get_args(kind)
    return {kind}.union(*map(kinds_within, hints)) if is_dataclass(kind) else set().union(*map(kinds_within, hints))


@pytest.mark.parametrize("kind", sorted(kinds_within(Outlook) | kinds_within(ScannerDay), key=str))
def test_the_newest_schema_has_every_field_as_avro_drops_the_others_in_silence(kind):
    _, newest = avro._schema(kind.__name__)
    assert {own["name"] for own in newest["fields"]} >= {own.name for own in fields(kind)}


@pytest.mark.parametrize("version", [3, 4])
def test_an_outlook_keeps_its_doubt_and_since_format_4_the_size_of_that(monkeypatch, version):
    (week := Week()).doubt("contaminant", np.arange(3.0))
    with monkeypatch.context() as older:
        older.setattr(avro, "_schema", partial(avro._schema, version=version))
        data = encode(week.outlook)
    doubt = decode(data, (Outlook,), "outlook").datum.doubt
    assert (doubt.suspect, np.asarray(doubt.log_signal).tolist()) == ("contaminant", [0, 1, 2] if version > 3 else None)
