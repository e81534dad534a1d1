"""Random sequences of an operator's actions, kills and restores, against a small model of what should be in force.

The real pipeline runs on the miniature instrument. The model takes the gate's verdict as it comes, and nothing else.
SEQUENCES=200 tries more than the suite has time for.
"""

import os
import re
import shutil
import tempfile
from dataclasses import dataclass, replace
from datetime import date, timedelta
from hashlib import sha256
from itertools import count
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from mfactor import InputError
from mfactor.archive.measurements import Entry
from mfactor.config.loading import load_settings
from mfactor.pipeline.calibration import models
from mfactor.pipeline.schedule import data_until, owed_day
from mfactor.pipeline.status import read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.orbit import DatedEvent
from mfactor_deliver import actions
from mfactor_deliver.issue import issue
from mfactor_deliver.sending.sender import send_now
from miniature import DAY, WEEK, Miniature, quick_files
from support import OPERATOR, archive, open_workspace

ONE = timedelta(days=1)
DELIVERY_DAYS = st.sampled_from([DAY, DAY - WEEK])
# The days whose limb measurement is corrected and excluded, and two that have yet to come.
DAYS, LATER = st.sampled_from([DAY, DAY - WEEK]), (DAY + ONE, DAY + 2 * ONE)
EVENTS = st.sampled_from([DatedEvent(day, day, "unavailable") for day in (DAY - 3 * ONE, DAY - 20 * ONE)])
PICK = st.integers(0, 5)
# The number of waits for the disk that a process lives to see.
KILLS = st.none() | st.integers(0, 5) | st.integers(14, 40)


@dataclass
class Delivery:
    name: str
    day: date
    state: str


def selected(paths):
    """As a processor does it, by the names alone: the processing time of the file that it takes on each day."""
    stamps = (re.search(r"_(\d{8}_\d{6})_(\d{8})_\d{6}_(\d{8})_\d{6}\.nc", path.name).groups() for path in paths)
    files, found = sorted((start, made, stop) for made, start, stop in stamps), {}
    for day in (DAY + offset * ONE for offset in range(-15, 45)):
        started = [file for file in files if file[0] <= f"{day:%Y%m%d}"]
        found |= {day: started[-1][1]} if started and f"{day:%Y%m%d}" < started[-1][2] else {}
    return found


class Operation(RuleBasedStateMachine):
    def __init__(self, built, simulator):
        super().__init__()
        self.folder, self.simulator = Path(tempfile.mkdtemp()), simulator
        self.site, self.homes = self.folder / "site", (self.folder / f"home{number}" for number in count())
        self.site.mkdir()
        mini = Miniature.copied(built, next(self.homes), simulator)
        mini.configure(f'[[destinations]]\nurl = "file://{self.site}"\nsimulated = true\n', without="etalon")
        self.workspace, self.etalon = mini.workspace, (mini.home / "etalon.csv").read_text()
        self.state = self.workspace.profile.state(49)
        # The model.
        self.deliveries = [Delivery(name, DAY - WEEK, "published") for name in self.workspace.deliveries.all()]
        self.versions = {day: mini.entries([49], day) for day in (DAY, DAY - WEEK)}
        self.excluded_days, self.excluded_versions, self.declared, self.tables = set(), set(), set(), []

    def teardown(self):
        shutil.rmtree(self.folder)

    def in_use(self, day):
        allowed = [entry for entry in self.versions[day] if entry not in self.excluded_versions]
        return [] if day in self.excluded_days else allowed[-1:]

    def among(self, state):
        return [delivery for delivery in self.deliveries if delivery.state == state]

    def expected(self):
        """Each has files from six days before its day to seven after it, and the last is valid for 28 days."""
        files = [
            (d.day + n * ONE, d.name[9:], 28 if n == 7 else 2) for d in self.among("published") for n in range(-6, 8)
        ]
        found = {}
        for day in (DAY + offset * ONE for offset in range(-15, 45)):
            start, made, days = max((file for file in files if file[0] <= day), default=(date.min, "", 0))
            found |= {day: made} if (day - start).days < days else {}
        return found

    def do(self, action, kill):
        """With `kill`, in a process that dies there, after which the services start again."""
        if kill is None:
            action()
            return
        if not (child := os.fork()):
            waits = count()
            os.fsync = lambda _: os._exit(0) if next(waits) == kill else None
            try:
                action()
                os._exit(0)
            finally:
                os._exit(1)
        assert os.waitpid(child, 0)[1] == 0
        self.start(self.workspace.home.root)

    def start(self, home):
        self.workspace = open_workspace(home)
        self.workspace.deliveries.restore_published()

    def deliver(self, action, day, kill):
        self.do(action, kill)
        new = set(self.workspace.deliveries.all()) - {delivery.name for delivery in self.deliveries}
        assert len(new) == 1 or (kill is not None and not new)
        for report in map(self.workspace.deliveries.report, new):
            self.deliveries.append(Delivery(report.name, day, "held" if report.verdict == "hold" else "published"))
            for when in (when for when in self.versions if when <= day):
                used = [name for name in report.provenance.measurements if name.startswith(self.versions[when][0].slot)]
                assert used == [entry.id for entry in self.in_use(when)]
            assert report.provenance.key_data == self.workspace.instrument.keydata.origins

    @initialize()
    def this_week_is_out(self):
        self.redeliver(DAY, None)

    @rule(day=st.sampled_from(LATER))
    def arrive(self, day):
        archive(self.workspace, [self.simulator.measure(self.state, day)])

    @rule(day=DAYS, factor=st.sampled_from([0.95, 1.0001]))
    def correct(self, day, factor):
        sound = self.simulator.measure(self.state, day)
        corrected = replace(sound, signal=sound.signal * factor * (1 + 1e-5 * len(self.versions[day])))
        archive(self.workspace, [corrected])
        self.versions[day].append(Entry.of(corrected))

    @rule(day=DAYS, only_the_newest=st.booleans())
    def exclude_or_include(self, day, only_the_newest):
        allowed = [entry for entry in self.versions[day] if entry not in self.excluded_versions]
        if day not in self.excluded_days and only_the_newest and len(allowed) > 1:
            actions.exclude_named(self.workspace, [allowed[-1].id], True, OPERATOR)
            self.excluded_versions.add(allowed[-1])
        else:
            actions.exclude_named(self.workspace, [allowed[0].slot], day not in self.excluded_days, OPERATOR)
            self.excluded_days ^= {day}

    @rule(event=EVENTS)
    def declare_or_undeclare(self, event):
        (actions.undeclare if event in self.declared else actions.declare)(self.workspace, event, OPERATOR)
        self.declared ^= {event}

    @rule()
    def accept(self):
        """A table takes the way that a model does, and needs no fit."""
        self.tables.append(f"# number {len(self.tables)}\n{self.etalon}")
        self.workspace.tables.store({"etalon": self.tables[-1]}, "accept", OPERATOR)
        self.workspace.follow()

    @precondition(lambda self: self.tables)
    @rule()
    def revert(self):
        models.revert(self.workspace, OPERATOR)
        self.tables.pop()

    @rule(day=DELIVERY_DAYS, kill=KILLS)
    def redeliver(self, day, kill):
        self.deliver(lambda: actions.redeliver(self.workspace, day, OPERATOR), day, kill)

    @precondition(lambda self: self.among("held"))
    @rule(pick=PICK, kill=KILLS)
    def release(self, pick, kill):
        held = (waiting := self.among("held"))[-1 - pick % len(waiting)]
        report = self.workspace.deliveries.report(held.name)
        is_superseded = any(d.day == held.day and d.name > held.name and d.state != "held" for d in self.deliveries)
        gone = {entry.id for day, known in self.versions.items() for entry in known if entry not in self.in_use(day)}
        is_stale = report.provenance.key_data != self.workspace.instrument.keydata.origins
        if is_superseded or gone & {*report.provenance.measurements}:
            with pytest.raises(InputError):
                actions.release(self.workspace, held.name, OPERATOR)
        elif not is_stale:
            self.do(lambda: actions.release(self.workspace, held.name, OPERATOR), kill)
            held.state = "published" if kill is None else self.workspace.deliveries.standing().states[held.name]

    @precondition(lambda self: self.among("published"))
    @rule(pick=PICK, kill=KILLS)
    def withdraw(self, pick, kill):
        chosen = (published := self.among("published"))[-1 - pick % len(published)]
        of_day, owed = [other for other in published if other.day == chosen.day], owed_day(self.workspace)
        said = actions.planned_withdrawal(self.workspace.deliveries, chosen.name)
        self.do(lambda: actions.withdraw(self.workspace, chosen.name, OPERATOR), kill)
        if kill is None or chosen.name in self.workspace.deliveries.withdrawn():
            for delivery in of_day if chosen is max(of_day, key=lambda other: other.name) else [chosen]:
                delivery.state = "withdrawn"
            assert all((d.delivery and d.delivery[9:]) == self.expected().get(d.day) for d in said.days)
        assert owed_day(self.workspace) == owed

    @rule()
    def restore(self):
        """From the documented backup. The results are then put back, only to save their time."""
        old, left_out = self.workspace.home, shutil.ignore_patterns("results", "published", "state")
        new = shutil.copytree(old.root, next(self.homes), ignore=left_out)
        old.results.rename(new / "results")
        shutil.rmtree(old.root)
        self.start(new)
        assert [outbox.backlog().waiting for outbox in self.workspace.outboxes] == [0]

    @invariant()
    def all_agree_with_the_model(self):
        if day := owed_day(self.workspace):
            plan = self.workspace.history(compute=True).plan(day, data_until(self.workspace, day))
            self.deliver(lambda: issue(self.workspace, plan, plan.compute()), day, None)
        send_now(self.workspace.outboxes)
        home, expected = self.workspace.home, self.expected()
        lines = (line for path in home.published.glob("MD5SUMS") for line in path.read_text().splitlines())
        listed = [home.published / line.split()[1] for line in lines]
        assert selected(home.published.glob("nc/*.nc")) == expected
        assert sorted(listed) == sorted(home.published.glob("*/*"))
        assert selected(self.site.glob("2*/nc/*.nc")) == expected
        assert {path.parent.name for path in self.site.glob("2*/MD5SUMS")} == {d.name for d in self.among("published")}

        # As another process sees it.
        other = Workspace.following(load_settings(home.root))
        status, keydata = read_status(other, None, since=date.max), other.instrument.keydata
        said = {s.first + n * ONE: s.delivery[9:] for s in status.in_force for n in range((s.last - s.first).days + 1)}
        newest = max((delivery.day for delivery in self.among("published")), default=date.min + WEEK)
        assert said == {day: made for day, made in expected.items() if day > newest - WEEK}
        assert dict(other.deliveries.standing().states) == {
            delivery.name: delivery.state for delivery in self.deliveries
        }
        gone_out = {d.day: d for d in sorted(self.deliveries, key=lambda d: d.name) if d.state != "held"}
        unreplaced = {delivery.name for delivery in gone_out.values() if delivery.state == "withdrawn"}
        assert {(p.code, p.subject) for p in status.attention} == {("withdrawn", name) for name in unreplaced}
        assert set(status.declared) == self.declared <= set(keydata.dated_events)
        assert keydata.digests(["events", "etalon"]) == self.workspace.instrument.keydata.digests(["events", "etalon"])
        (etalon,) = (origin for origin in keydata.origins if origin.name == "etalon")
        assert etalon.sha256 == sha256(self.tables[-1].encode()).hexdigest() if self.tables else etalon.stand_in
        for day in self.versions:
            assert [e for e in other.archive.entries("spectrometer", day) if e.kind == "state49"] == self.in_use(day)


def test_what_is_in_force_follows_the_model_through_any_sequence(miniature_home):
    chosen = settings(
        max_examples=int(os.environ.get("SEQUENCES", "2")),
        stateful_step_count=20,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with quick_files():
        run_state_machine_as_test(lambda: Operation(*miniature_home), settings=chosen)


def test_one_sequence_with_a_release_and_kills_which_a_few_random_ones_may_lack(miniature_home):
    with quick_files():
        run = Operation(*miniature_home)
        for step in (
            lambda: run.correct(DAY, 0.95),
            lambda: run.redeliver(DAY, None),
            lambda: run.release(0, 40),
            run.accept,
            run.restore,
            run.revert,
            lambda: run.exclude_or_include(DAY, True),
            lambda: run.declare_or_undeclare(DatedEvent(DAY - 3 * ONE, DAY - 3 * ONE, "unavailable")),
            lambda: run.arrive(DAY + ONE),
            lambda: run.redeliver(DAY, None),
            lambda: run.withdraw(0, 1),
        ):
            step()
            run.all_agree_with_the_model()
        assert [delivery.state for delivery in run.deliveries] == ["published", "withdrawn", "withdrawn"]
        run.teardown()
