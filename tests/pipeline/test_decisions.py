"""A command changes only what it says, and a decision holds for what a person means by it."""

import json
import os
import shutil
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest
from pydantic import SecretStr

from browser import served
from mfactor import InputError
from mfactor.archive.originals import keep_original
from mfactor.config.loading import COPY_OF_CONFIG, load_settings
from mfactor.pipeline.pruning import prune
from mfactor.pipeline.status import read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy
from mfactor.science.delivery.verdict import Finding, Harm
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.views.console.notice import in_words
from mfactor.views.console.remedies import mending
from mfactor_cli import output
from mfactor_deliver.actions import declare, dry_run, exclude_named, redeliver, undeclare
from mfactor_ingest.batch import ingest_files
from miniature import DAY, WEEK
from running import CLIENT, TOKEN
from support import OPERATOR, ROOT, mfactor, mfactor_json, open_workspace, refused

FIRST = date(2002, 3, 1)
WRONG_ROW = "state1_20020303"


class Series:
    """AATSR's table without its versions, so that the last to come wins."""

    def __init__(self, folder):
        profile = (ROOT / "examples/aatsr/profile.toml").read_text().replace('version = "Version"', "")
        (folder / "profile.toml").write_text(profile)
        (folder / "mfactor.toml").write_text('profile = "profile.toml"\n')
        self.folder, self.workspace = folder, open_workspace(folder / "home", folder / "mfactor.toml")

    def write(self, name, *values):
        rows = (f"{FIRST + timedelta(days=n)}" + f",{value}" * 4 for n, value in enumerate(values))
        (self.folder / name).write_text("\n".join(["Date,0.56um,0.66um,0.87um,1.6um", *rows, ""]))
        return self.folder / name

    def send(self, *paths):
        return ingest_files(self.workspace, paths, output)

    def in_use(self):
        archive = self.workspace.archive
        return [entry for day in archive.days("spectrometer") for entry in archive.entries("spectrometer", day)]


@pytest.fixture
def series(tmp_path):
    return Series(tmp_path)


@pytest.mark.parametrize("named", ["by its day", "by its id", "by mfactor 1.2"])
def test_an_excluded_row_stays_out_when_it_comes_again_with_other_rounding(series, named):
    *_, wrong, _ = series.send(series.write("a.csv", 1, 1.001, 1.05, 1.002))
    if named == "by mfactor 1.2":
        line = {"time": "2020-01-01T00:00:00Z", "who": "x", "action": "exclude", "subject": wrong.id, "reason": "y"}
        (series.workspace.home.root / "audit.jsonl").write_text(json.dumps(line | {"format": 1}) + "\n")
    else:
        exclude_named(series.workspace, [wrong.id if named == "by its id" else WRONG_ROW], True, OPERATOR)
    again = series.send(series.write("b.csv", 1, 1.001, 1.0501, 1.002))
    assert series.in_use() == [*again[:2], again[3]]
    assert series.workspace.archive.exclusions() == sorted([wrong.id, again[2].id])
    exclude_named(series.workspace, [WRONG_ROW], False, OPERATOR)
    assert series.in_use() == again


def test_including_an_earlier_version_brings_in_no_later_one(series):
    first = series.send(series.write("a.csv", 1, 1.001, 1.002))
    wrong = series.send(series.write("b.csv", 1, 1.001, 1.05))[2]
    exclude_named(series.workspace, [WRONG_ROW], True, OPERATOR)
    exclude_named(series.workspace, [first[2].id], False, OPERATOR)
    assert (series.in_use(), series.workspace.archive.exclusions()) == (first, [wrong.id])


def test_excluding_a_corrected_table_goes_back_to_the_one_before(series):
    first, wrong = series.send(series.write("a.csv", 1, 1.001, 1.002)), series.write("b.csv", 1, 1.001, 1.05, 1.06)
    second = series.send(wrong)
    assert len(exclude_named(series.workspace, [str(wrong)], True, OPERATOR)) == 2
    assert series.in_use() == first
    exclude_named(series.workspace, [str(wrong)], False, OPERATOR)
    assert series.in_use() == second
    exclude_named(series.workspace, [str(wrong)], True, OPERATOR)
    assert series.send(series.write("c.csv", 1, 1.001, 1.003, 1.004)) == series.in_use()


def test_a_table_that_comes_again_wins_and_taking_both_again_writes_nothing(series):
    right, wrong = series.write("a.csv", 1, 1.001, 1.002), series.write("b.csv", 1, 1.001, 1.05)
    first, second = series.send(right), series.send(wrong)
    written = {path: path.stat().st_ino for path in series.workspace.home.archive.rglob("*.avro")}
    series.send(right, wrong)
    assert (series.in_use(), {path: path.stat().st_ino for path in written}) == (second, written)
    series.send(right)
    assert series.in_use() == first


def test_originals_stay_until_prune_is_told(mini):
    home = mini.workspace.home
    for content in ("one", "another"):
        (home.inbox / "product.N1").write_text(content)
        keep_original(home, home.inbox / "product.N1")
    assert sorted(path.read_text() for path in home.originals.glob("*/*product.N1")) == ["another", "one"]
    next(home.originals.iterdir()).rename(home.originals / f"{datetime.now(UTC) - timedelta(days=400):%Y-%m-%d}")
    assert [prune(mini.workspace, 0, False, days).originals for days in (None, 401, 399)] == [0, 0, 2]
    assert (list(home.originals.glob("*/*")), list(home.inbox.iterdir())) == ([], [])


def etalon_in_force(home):
    return Workspace.following(load_settings(home)).instrument.keydata.digests(["etalon"])["etalon"]


def test_a_stored_table_comes_in_force_without_a_pending_edit(mini):
    mini.configure(without="etalon")
    config, before = mini.home / "mfactor.toml", etalon_in_force(mini.home)
    config.write_text(config.read_text() + "[timeline]\ntrend_days = 35\n")
    os.utime(config, (0, 0))
    mini.workspace.tables.store({"etalon": (mini.home / "etalon.csv").read_text()}, "accept", OPERATOR)
    os.utime(mini.home / "keydata/etalon.csv", (0, 0))
    assert mini.workspace.follow()
    assert (mini.workspace.settings.timeline.trend_days, etalon_in_force(mini.home) != before) == (28, True)
    assert [problem.code for problem in read_status(mini.workspace, None).attention] == ["edit"]


@pytest.mark.parametrize("release", ["1.2", "this"])
def test_a_revert_takes_effect_in_a_backup_that_lacks_the_configuration_file(mini, tmp_path, release):
    mini.configure(without="etalon")
    before = etalon_in_force(mini.home)
    mini.workspace.tables.store({"etalon": (mini.home / "etalon.csv").read_text()}, "accept", OPERATOR)
    mini.configure()
    left_out = shutil.ignore_patterns("results", "published", "state")
    restored = shutil.copytree(mini.home, tmp_path / "restored", ignore=left_out)
    (restored / "mfactor.toml").unlink()
    if release == "1.2":
        with (restored / COPY_OF_CONFIG).open("a") as copy:
            copy.write(f'keydata.etalon = "tables/{etalon_in_force(mini.home)}"\n')
    else:
        open_workspace(restored)
    assert mfactor_json("keydata", "revert", "--home", restored) == ["etalon"]
    assert (
        etalon_in_force(restored) == open_workspace(restored).instrument.keydata.digests(["etalon"])["etalon"] == before
    )


def test_a_commands_variables_end_with_it_and_never_reach_running_services(mini, monkeypatch):
    kept, copy = mini.workspace.configurations, (mini.home / COPY_OF_CONFIG).read_text()
    before = kept.in_force()
    monkeypatch.setenv("MFACTOR_TIMELINE__TREND_DAYS", "35")
    with Workspace(load_settings(mini.home)).put_in_force(output):
        assert kept.in_force().values["timeline.trend_days"] == 35
    assert (kept.in_force(), (mini.home / COPY_OF_CONFIG).read_text()) == (before, copy)
    with kept.serving(), refused("services_running", "timeline.trend_days"):
        Workspace(load_settings(mini.home)).prepare()
    assert kept.in_force() == before


@pytest.mark.parametrize("day", [DAY - WEEK, DAY])
def test_a_new_setting_is_not_blamed_for_what_a_replaced_measurement_does(mini, day):
    mini.configure("[timeline]\ntrend_days = 35\n")
    alone = dry_run(mini.workspace, day).new_basis.largest
    mini.resend(mini.entries([49], DAY - WEEK - timedelta(days=1), DAY - WEEK), lambda m: 0.9)
    assert dry_run(mini.workspace, day).new_basis.largest == alone


def test_a_declared_event_is_key_data_in_every_process_until_it_is_taken_back(mini):
    worker, event = Workspace.following(mini.workspace.settings), DatedEvent(DAY, date.max, "source_change", 61)
    before, key = worker.instrument.keydata, worker.history(compute=True).plan(DAY, DAY).job.key
    arguments = "source_change", "--day", DAY, "--state", 61, "--reason", "the spare lamp", "--home", mini.home
    assert mfactor_json("declare", *arguments)[0]["reason"] == "the spare lamp"
    assert (worker.follow(), worker.follow(), event in worker.instrument.keydata.dated_events) == (True, False, True)
    assert worker.history(compute=True).plan(DAY, DAY).job.key != key
    assert redeliver(mini.workspace, DAY, OPERATOR).new_basis.names == ("events",)
    mfactor("undeclare", *arguments)
    assert worker.follow()
    assert (worker.instrument.keydata.dated_events, worker.instrument.keydata.digests(["events"])) == (
        before.dated_events,
        before.digests(["events"]),
    )


@pytest.mark.parametrize(
    "event",
    [
        DatedEvent(DAY, date.max, "gain_change"),
        DatedEvent(DAY - WEEK, DAY, "gain_change"),
        DatedEvent(DAY, date.max, "source_change"),
        DatedEvent(DAY, date.max, "unavailable", 99),
        DatedEvent(DAY, DAY - WEEK, "unavailable"),
        DatedEvent(date(1999, 1, 1), date.max, "gain_change"),
    ],
)
def test_an_event_that_is_known_or_cannot_be_is_refused(mini, event):
    declare(mini.workspace, DatedEvent(DAY, date.max, "gain_change"), OPERATOR)
    with pytest.raises(InputError):
        declare(mini.workspace, event, OPERATOR)
    with pytest.raises(InputError):
        undeclare(mini.workspace, replace(event, kind="recovery"), OPERATOR)
    assert len(mini.workspace.audit.decisions().declared) == 1


def test_the_consoles_button_declares_the_event_of_a_remedy(mini):
    event = DatedEvent(DAY, date.max, "source_change", 61)
    cause = Cause("instrument", DAY, "lamp", "real_change", (Remedy("declare", event=event), RELEASE))
    (button,) = mending([Finding("drift", "", Harm(0.02), cause)], DAY, mini.workspace.archive, date.min)
    with served(open_workspace(mini.home, api_token=SecretStr(TOKEN))) as address:
        assert in_words(str(event)) in CLIENT.get(address + button.address).text
        CLIENT.post(address + button.address, json={"reason": "x"}, headers={"Authorization": f"Bearer {TOKEN}"})
    assert mini.workspace.audit.decisions().declared == (event,)
