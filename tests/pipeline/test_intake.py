"""No file is lost on its way in, and none is taken that was not brought."""

import os
import threading
from dataclasses import replace
from datetime import date, timedelta

import pytest

from mfactor.archive.inbox import files_in, waiting_files
from mfactor.archive.uploads import Upload, Uploads, inbox_name
from mfactor.config.settings import IngestSettings
from mfactor.formats.spectrum import spectrum_text
from mfactor.science.instrument.measurement import Measurement
from mfactor_deliver.actions import set_excluded
from mfactor_ingest.service import IngestService
from miniature import DAY
from support import OPERATOR, archive, open_workspace, wait_for

ONE, REFERENCE_DAY = timedelta(days=1), date(2003, 8, 11)


@pytest.fixture
def bring(mini):
    """Put files into the inbox, oldest first, and let the service take them."""
    mini.workspace = open_workspace(
        mini.home, ingest=IngestSettings(settle_seconds=0, poll_seconds=0.01, patience_seconds=0)
    )
    service, home = IngestService(mini.workspace, threading.Event()), mini.workspace.home

    def put(contents):
        for number, (name, text) in enumerate(contents.items()):
            (home.inbox / name).parent.mkdir(exist_ok=True)
            (home.inbox / name).write_text(text)
            os.utime(home.inbox / name, (number, number))
        wait_for(lambda: service.step() or not any(waiting_files(home)), "ingest")

    yield put
    service.close()


def measured(mini, state, day):
    return mini.simulator.measure(mini.workspace.profile.state(state), day)


def test_refused_files_are_tried_again_when_a_reference_of_another_day_changes(mini, bring):
    mini.remove(mini.entries([49], REFERENCE_DAY, REFERENCE_DAY + ONE))
    reference = measured(mini, 49, REFERENCE_DAY + ONE)
    bad, _ = archive(
        mini.workspace,
        [replace(reference, signal=1000 * reference.signal), measured(mini, 49, REFERENCE_DAY + 2 * ONE)],
    )
    mini.workspace.scanner.model()
    bring({"good.csv": spectrum_text(measured(mini, 49, DAY + ONE))})
    assert mini.workspace.quarantine.names() == ["good.csv"]
    set_excluded(mini.workspace, [bad], True, OPERATOR)
    mini.workspace.scanner.model()
    bring({})
    assert (mini.workspace.quarantine.names(), len(mini.entries([49], DAY + ONE))) == ([], 1)


@pytest.mark.parametrize("names", [("a.csv", "b.csv"), ("b.csv", "a.csv")])
def test_a_correction_stays_the_later_version_through_the_quarantine(mini, bring, names):
    (bad,) = mini.resend(mini.entries([49], REFERENCE_DAY), lambda m: 1000.0)
    first = measured(mini, 49, DAY + ONE)
    versions = first, replace(first, signal=1.01 * first.signal)
    bring(dict(zip(names, map(spectrum_text, versions), strict=True)))
    set_excluded(mini.workspace, [bad], True, OPERATOR)
    bring({})
    (in_force,) = mini.entries([49], DAY + ONE)
    assert mini.workspace.archive.load(in_force, Measurement).source == names[1]


@pytest.mark.parametrize(
    ("refused", "sound", "is_repair"),
    [
        ("20100323.csv", "20100323.csv", True),
        ("state49/20100323.csv", "20100323.csv", True),
        ("state49/20100323.csv", "state62/20100323.csv", False),
        ("today.csv", "today.csv", False),
    ],
)
def test_only_a_file_that_stands_for_a_refused_one_dismisses_it(mini, bring, refused, sound, is_repair):
    bring({refused: "no spectrum\n"})
    bring({sound: spectrum_text(measured(mini, 62, DAY + ONE))})
    assert len(mini.workspace.quarantine.names()) == (not is_repair)


@pytest.mark.parametrize(("name", "is_repair"), [("sun.csv", True), ("upload", False)])
def test_uploads_without_a_name_do_not_stand_for_each_other(mini, bring, name, is_repair):
    for text in ("no spectrum\n", spectrum_text(measured(mini, 62, DAY + ONE))):
        Uploads(mini.workspace.home).save(Upload(stored := inbox_name(name)))
        bring({stored: text})
    assert len(mini.workspace.quarantine.names()) == (not is_repair)


def test_a_folder_is_read_without_the_data_directory_in_it(tmp_path):
    home = open_workspace(tmp_path / "mfactor-data").home
    for path in (brought := tmp_path / "state49.csv", waiting := home.inbox / "state62.csv"):
        path.touch()
    assert (files_in([tmp_path]), files_in([home.inbox])) == ([brought], [waiting])
