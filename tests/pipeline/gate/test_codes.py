"""Causes, remedies and releases are codes: each has its words, and stored phrases become codes."""

import json
from dataclasses import replace
from datetime import date
from typing import get_args

import pytest

from constructed import day
from mfactor.archive.home import Home
from mfactor.archive.quarantine import Quarantine
from mfactor.archive.report import REPORT, read_report
from mfactor.conversion import to_json
from mfactor.science.delivery.causes import Cause, CauseCode, Remedy, RemedyCode, Topic
from mfactor.science.delivery.verdict import Finding, Harm
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.views.wording import declaration, worded

SLOT = "state49_20030811T174000"
ID = f"{SLOT}_0123456789abcdef"
PHRASES = {
    "AU": Topic("distance"),
    "order": Topic("interference_order"),
    "misfit": Topic("misfit"),
    "model set aside": Topic("model_set_aside"),
    "uncertainty": Topic("uncertainty"),
    "version 8": Topic("version_8"),
    "drift of the limb path": Topic("drift", "limb"),
    "angles of the limb path": Topic("angles", "limb"),
    "clipped M_DL": Topic("clipped", "M_DL"),
    "versions of state 49": Topic("versions", state=49),
    f"angles of {ID}": Topic("reference_angles", SLOT),
    f"misfit of {ID}": Topic("reference_misfit", SLOT),
    f"hits in {ID}": Topic("reference_hits", SLOT),
    ID: Topic("reference_versions", SLOT),
    SLOT: Topic("suspect", SLOT),
    "misfit of contaminant 0123456789abcdef": Topic("table_misfit", "contaminant"),
    "pixels 3-5, 9 and more of 49": Topic("missing_pixels", "3-5, 9 and more", 49),
    "the band at 412.5 nm of 1": Topic("missing_pixels", "", 1, (412.5,)),
    "pixels 3 and the bands at 400, 500 nm of 1": Topic("missing_pixels", "3", 1, (400, 500)),
}


def test_every_code_has_words_and_is_stored_whole(directory, week, tmp_path):
    event = DatedEvent(day(0), date.max, "source_change", 61)
    remedies = tuple(Remedy(code, (SLOT,), day(0), 49, event) for code in get_args(RemedyCode))
    causes = tuple(Cause("gap", day(0), "x", code, remedies, "seen") for code in get_args(CauseCode)[:-1])
    report = worded(replace(directory.draft(week).report, verdict="hold", causes=causes))
    assert all(cause.explanation and cause.command.count("; ") == len(remedies) - 1 for cause in report.causes)
    (tmp_path / REPORT).write_text(to_json(report))
    assert read_report(tmp_path) == report


@pytest.mark.parametrize(
    ("event", "arguments"),
    [
        (DatedEvent(day(0), date.max, "source_change", 61), f"source_change --day {day(0)} --state 61"),
        (DatedEvent(day(0), day(0), "unavailable"), f"unavailable --day {day(0)} --last-day {day(0)}"),
    ],
)
def test_an_event_is_worded_as_the_command_takes_it(event, arguments):
    assert declaration(event) == arguments


def test_what_format_3_has_released_under_phrases_stays_released(directory, week, tmp_path):
    content = json.loads(to_json(directory.draft(week).report))
    cause = {"kind": "measurement", "day": "2003-08-11", "subject": SLOT, "explanation": "why", "command": "do"}
    held = json.loads(to_json(Finding("suspect", "what", Harm(0.02, 0.01), grade="hold"))) | {"cause": cause}
    content |= {"format": 3, "standing": [*PHRASES], "findings": [held | {"lasting": phrase} for phrase in PHRASES]}
    (tmp_path / REPORT).write_text(json.dumps(content))
    report = read_report(tmp_path)
    assert report.released == dict.fromkeys(PHRASES.values(), 0.02)
    assert (report.findings[0].cause.exclude, report.findings[0].cause.command) == ((SLOT,), "do")


@pytest.mark.parametrize("version", [1, 2])
def test_only_a_quarantine_note_of_format_1_is_read_by_its_words(tmp_path, version):
    (home := Home(tmp_path / "home")).create()
    note = {"file": "a", "reason": "dim (the reference is b)", "time": "2012-03-19T00:00:00Z", "format": version}
    (home.quarantine / "a").touch(), (home.quarantine / "a.reason.json").write_text(json.dumps(note))
    assert [found.awaits_reference for found in Quarantine(home).entries()] == [version == 1]
