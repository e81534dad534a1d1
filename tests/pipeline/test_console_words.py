"""What the console says of each state, and what its charts give to a spreadsheet."""

import csv
import io
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from unittest.mock import Mock

import numpy as np
import pytest
from fastapi import BackgroundTasks

from mfactor.archive.outbox import Backlog, SendFailure
from mfactor.config.loading import load_settings
from mfactor.pipeline.dataset.contents import DatasetDay, Remark
from mfactor.pipeline.outdated import Affected
from mfactor.pipeline.plots import WAVELENGTH, Graph, Map, Plot
from mfactor.pipeline.status import DeliveryBrief, Problem, read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.causes import Cause, Remedy
from mfactor.science.delivery.correction_check import Move
from mfactor.science.delivery.verdict import Finding, Harm
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.views.console.announcements import to_exclude
from mfactor.views.console.first_steps import first_steps
from mfactor.views.console.grid import grid
from mfactor.views.console.monitors import _legible
from mfactor.views.console.notice import in_words
from mfactor.views.console.now import Situation, concerns, headline
from mfactor.views.console.remedies import mending
from mfactor.views.dataset import runs
from mfactor.views.interactive import as_csv, for_plotly
from mfactor_deliver.actions import declare
from mfactor_deliver.pages import survey
from mfactor_deliver.pages.science import science_routes
from support import MONDAY, OPERATOR, archive, open_workspace


@pytest.fixture(scope="module")
def calm(calm_home):
    return Workspace.following(load_settings(calm_home))


@pytest.fixture(scope="module")
def well(calm):
    status = read_status(calm, {})
    status = replace(status, services=dict.fromkeys(status.services, True), workers=1)
    now = Situation.of(status, calm.deliveries)
    return replace(now, last=replace(now.last, verdict="publish", findings=()))


def with_status(now, /, **changes):
    return replace(now, status=replace(now.status, **changes))


def warned(now, error):
    finding = Finding("suspect", "a doubt", Harm(error, 0.05), grade="warning")
    return judged(replace(now, last=replace(now.last, verdict="warn", findings=(finding,))), "warn", error)


def judged(now, verdict, error=0.0):
    first, *others = now.status.in_force
    return with_status(now, in_force=(replace(first, verdict=verdict, error=error), *others))


def troubled(now, code, subject=""):
    return with_status(now, attention=(Problem(code, "words", subject),))


def moved(now, change, doubt=None):
    move = Move("nadir", "end to end", MONDAY, 1, 300.0, change, 0.05)
    return with_status(now, affected=(Affected(now.last.name, MONDAY, ("a file has come",), "", move, doubt=doubt),))


def stuck(now, to_send=(), to_remove=()):
    return with_status(now, destinations=(Backlog("ESA", to_send, to_remove, SendFailure("down", 1, now.status.now)),))


def held(now, *weeks):
    hold = Finding("content", "a step", Harm(0.02, 0.01), grade="hold")
    reports = (replace(now.last, day=MONDAY + timedelta(weeks=n), status="held", findings=(hold,)) for n in weeks)
    return with_status(now, held=tuple(map(DeliveryBrief.of, reports)))


def test_the_first_line_is_green_only_while_all_is_well(well):
    name = well.last.name
    cases = [
        (well, "good", "a good correction until 26 Mar 2012"),
        (moved(well, 0.001), "good", "a good correction"),
        (moved(well, -0.02), "warn", "off by 2.00"),
        (moved(well, -0.02, doubt="a step"), "warn", "inputs have changed"),
        (warned(well, 0.006), "warn", "off by 0.60"),
        (judged(well, "hold"), "warn", "released from a hold"),
        (held(well, 1), "bad", "the delivery of 26 Mar 2012 is held"),
        (troubled(well, "withdrawn", "20120326_20120327_060000"), "bad", "26 Mar 2012 is withdrawn"),
        (troubled(well, "postdated", name), "bad", "misdated"),
        (troubled(well, "incomplete"), "bad", "whole"),
        (troubled(well, "dead_feed"), "bad", "measurements have stopped"),
        (stuck(well, to_send=(name,)), "bad", "has not reached ESA"),
        (stuck(well, to_remove=("earlier",)), "bad", "still at ESA"),
        (with_status(well, workers=0), "bad", "needs a worker"),
        (with_status(well, now=datetime(2012, 3, 27, 6, 30, tzinfo=UTC)), "good", "until 23 Apr 2012"),
        (with_status(well, now=datetime(2012, 3, 27, 9, tzinfo=UTC), pending_days=1), "good", "until 23 Apr 2012"),
        (with_status(well, now=datetime(2012, 3, 27, 9, tzinfo=UTC), pending_days=1, clock="wall"), "bad", "overdue"),
        (with_status(well, now=datetime(2012, 3, 28, tzinfo=UTC)), "bad", "only a prediction, until 23 Apr"),
        (with_status(well, now=datetime(2012, 4, 24, tzinfo=UTC)), "bad", "no valid correction since 23 Apr 2012"),
    ]
    said = [(headline(now), words) for now, _, words in cases]
    assert [(line.tone, words if words in line.text else line.text) for line, words in said] == [c[1:] for c in cases]


def test_concerns_come_worst_first_and_holds_do_not_stack_up(well, calm):
    def of(now):
        return concerns(now, calm.archive, calm.profile.reference_day)

    assert of(well) == []
    found = of(held(moved(warned(well, 0.006), 0.03), 1, 2, 3))
    assert [(notice.tone, notice.error) for notice in found] == [("bad", 0.02), ("warn", 0.03), ("warn", 0.006)]
    assert (found[0].title, found[0].lines[-1].text) == (
        "The delivery of 9 Apr 2012 is held",
        "2 earlier weeks held too, from 26 Mar 2012",
    )


def test_only_what_an_exclusion_can_mend_gets_that_button(calm):
    reference_day = calm.profile.reference_day
    entry, reference = (calm.archive.entries(calm.scanner.instrument, day)[0] for day in (MONDAY, reference_day))

    def offered(blamed, remedy):
        cause = Cause("measurement", blamed.time.date(), blamed.slot, "suspect", (remedy,))
        buttons = mending([Finding("content", "", Harm(0.02), cause)], MONDAY, calm.archive, reference_day)
        return [name for button in buttons for name in button.arguments["measurement"]]

    assert offered(entry, Remedy("exclude", (entry.slot, "state62_19990101T000000"))) == [entry.slot]
    assert offered(reference, Remedy("exclude", (reference.slot,))) == offered(entry, Remedy("correct_file")) == []


def test_an_exclusion_shows_in_the_grid_and_reaches_old_deliveries_by_the_next_visit(home, monkeypatch):
    workspace = open_workspace(home)
    entry = next(e for e in workspace.archive.entries(workspace.scanner.instrument, MONDAY) if e.kind == "state62")
    workspace.audit.append("exclude", entry.id, OPERATOR)
    week = grid(workspace, MONDAY, MONDAY)
    assert [cell.mark for cell in week.paths["calibration"]] == ["measured"] * 6 + ["excluded"]
    assert (week.days[0], week.fits[-1].mark) == (date(2012, 3, 13), "pending")

    monkeypatch.setattr(survey, "RECENT", timedelta(days=-1))
    kept, afterwards = survey.Survey(workspace), BackgroundTasks()
    assert kept.outdated(afterwards) == []
    for task in afterwards.tasks:
        task.func()
    assert ([found.day for found in kept.outdated(afterwards)], len(afterwards.tasks)) == ([MONDAY], 1)


def test_a_half_year_is_computed_with_the_events_that_named_its_file_though_one_is_declared_meanwhile(mini):
    workspace, afterwards, step = mini.workspace, BackgroundTasks(), date(2010, 3, 9)
    (page,) = (route.endpoint for route in science_routes(workspace, Mock()).routes if route.path == "/record")
    list(map(workspace.scanner.stored_or_run, workspace.scanner.jobs()))
    page(None, afterwards)
    declare(workspace, DatedEvent(step, date.max, "gain_change", None), OPERATOR)
    list(map(workspace.scanner.stored_or_run, workspace.scanner.jobs()))
    (task,) = afterwards.tasks
    task.func(*task.args)
    with np.load(max(mini.home.glob("results/series/*.npz"))) as newest:
        days = [date.fromordinal(day) for day in newest["days"]]
    # A declared step would have its own day among the weekly ones.
    assert [day for day in days if abs(day - step).days < 7] == [date(2010, 3, 5), date(2010, 3, 12)]


def test_ids_are_put_into_words_and_files_keep_their_names():
    slot = "state62_20120319T192000"
    assert in_words(f"{slot}_{'a' * 16}, instrument_model") == "state 62 of 19 Mar 2012 at 19:20, instrument model"
    kept = f"{slot}.csv, my_table.nc, state62_20121399T000000"
    assert in_words(kept) == kept


def test_many_long_lines_become_monthly_medians():
    days = [date(2010, 1, 1) + timedelta(days=n) for n in range(400)]
    graphs = [Graph("line", days, [9.0 if day.day == 1 else day.month for day in days])] * 9
    assert list(_legible(Plot("t", "", "%", graphs)).graphs[0].y[:13]) == [*range(1, 13), 1]
    assert len(_legible(Plot("t", "", "%", graphs[:8])).graphs[0].y) == 400


def test_labels_stay_text_in_a_chart_and_in_its_table():
    graph = Graph("=1+1, <b>", np.array([300.0, 400, 500]), np.array([1.23456789e-7, np.nan, -2e7]), band=np.ones(3))
    plot = Plot("t", WAVELENGTH, "@unit", [graph])
    assert for_plotly(plot)["data"][-1]["name"] == "=1+1, &lt;b&gt;"
    assert list(csv.reader(io.StringIO(as_csv(plot)))) == [
        ["series", WAVELENGTH, "'@unit", "1 sigma"],
        ["'=1+1, <b>", "300.0", "1.23457e-07", "1.0"],
        ["'=1+1, <b>", "500.0", "-20000000.0", "1.0"],
    ]
    lone = Plot("t", "", "nm", [Graph("one day", [MONDAY], [1.0])])
    assert for_plotly(lone)["layout"]["xaxis"]["range"] == ["2012-03-16", "2012-03-22"]
    found = Map([MONDAY, date(2012, 3, 20)], np.array([300.0]), np.array([[np.nan, 2.0]]), "misfit")
    assert as_csv(Plot("t", "", WAVELENGTH, [], map=found)).splitlines()[1:] == ["2012-03-20,300.0,2.0"]


@pytest.fixture
def staggered(tmp_path, simulator, profile):
    """No lamp, references of three different days, and no later day with two light paths."""
    workspace = open_workspace(tmp_path)
    for first in (profile.reference_day, MONDAY):
        days = {state: first + timedelta(days=3 * n) for n, state in enumerate((62, 49, 53))}
        archive(workspace, [simulator.measure(profile.state(state), day) for state, day in days.items()])
    assert workspace.scanner.off_reason() is None
    return workspace


def test_the_first_steps_ask_for_no_more_than_a_delivery_needs(staggered):
    references, measurements, *_ = first_steps(staggered.scanner, has_destinations=False)
    assert (references.is_done, measurements.is_done) == (True, True)
    assert [part.tone for part in references.parts] == ["good", "good", "good", "plain"]


def test_excluding_a_reference_warns_whatever_its_day(staggered):
    def is_warned_of(day):
        entries = staggered.archive.entries(staggered.scanner.instrument, day)
        return "bad" in [line.tone for line in to_exclude(entries, True, staggered.scanner).lines]

    first = staggered.profile.reference_day
    assert list(map(is_warned_of, (first, first + timedelta(days=3), MONDAY))) == [True, True, False]


def test_a_run_of_days_ends_with_its_largest_finding():
    gap = Remark("gap", "hold", "", 0.03)
    days = [
        DatasetDay(MONDAY + timedelta(days=n), {}, {}, {}, (Remark("content", "hold", "", error), gap), None)
        for n, error in enumerate((0.01, 0.05))
    ]
    (run,) = runs(days, "hold")
    assert [remark.error for remark in run.remarks] == [0.03, 0.05]
