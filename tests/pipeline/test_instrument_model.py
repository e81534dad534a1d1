"""The life of an instrument model as key data, with no services."""

import json
import pickle
import shutil
import zipfile
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor import InputError
from mfactor.archive.audit import PROGRAM, Operator
from mfactor.archive.record_fits import AUTOMATIC, Attempt
from mfactor.errors import MfactorError
from mfactor.formats.model_file import FORMAT, model_bytes, read_model, report_bytes
from mfactor.formats.source import Source
from mfactor.pipeline.calibration import comparison, deriving, models, renewal
from mfactor.pipeline.calibration.fitting import digest_in_use
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.status import read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.science.inference import solver, triangular
from mfactor.science.record.fit import MIN_DAYS
from mfactor.views.interactive import for_plotly
from mfactor.views.keydata.plots import fit_sections
from mfactor_deliver.actions import redeliver
from support import OPERATOR, archive, configured, lacking, naming, open_workspace, refused

ONLY_OFFERS = "[record_fit]\nderive_missing = false\n"


@pytest.fixture(scope="module")
def offering(small, tmp_path_factory):
    workspace = small.workspace(tmp_path_factory.mktemp("offering"), more=ONLY_OFFERS)
    assert renewal.renew(workspace, lambda _: None).is_better
    return workspace


@pytest.fixture
def offered(small, offering, tmp_path):
    home = shutil.copytree(offering.home.root, tmp_path / "home")
    return open_workspace(home, small.config(tmp_path, ONLY_OFFERS))


def standings(workspace):
    return [found.standing for found in models.listed_fits(workspace.record_fits, workspace.scanner)]


def keys(workspace):
    return {job.key for job in workspace.scanner.jobs()}


def test_an_offer_changes_nothing_until_it_is_accepted_and_a_revert_brings_all_back(offered, small):
    archive(offered, small.measurements([incomplete := small.days[-1] - timedelta(days=1)])[:1])
    before, worker = keys(offered), Workspace.following(offered.settings)
    assert (standings(offered), renewal.due_attempt(offered)) == (["offered"], None)
    assert "mfactor keydata accept" in read_status(offered, None).instrument_model.notices[0]

    accepted = models.accept(offered, None, OPERATOR)
    assert worker.follow()
    # Only a day's fit uses the model.
    assert (keys(worker) & before, standings(worker)) == ({worker.scanner.job(incomplete).key}, ["in force"])
    report = redeliver(offered, small.days[-1], OPERATOR)
    assert {o.name: o.sha256 for o in report.provenance.key_data}["instrument_model"] == accepted.sha256
    assert "contaminant" not in report.stand_ins
    assert ("accept", f"instrument_model {accepted.name}") in [(a.action, a.subject) for a in offered.audit.actions()]
    with refused("in_force"):
        models.accept(offered, accepted.name, OPERATOR)

    assert models.revert(offered, OPERATOR) == ["instrument_model"]
    assert (keys(offered), standings(offered)) == (before, ["earlier"])
    with refused("no_offer"):
        models.accept(offered, None, OPERATOR)
    # Not by itself, even if it is fitted again.
    again = replace(accepted, name="again", time=datetime.now(UTC) + timedelta(seconds=1))
    offered.record_fits.add(again, offered.record_fits.report(accepted), offered.record_fits.model(accepted))
    assert standings(offered) == ["earlier", "earlier"]
    with refused("reverted"):
        models.accept(offered, again.name, Operator(PROGRAM, "a renewal"))
    assert models.accept(offered, accepted.name, OPERATOR) == accepted


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("polarisation.csv", "# Simulated", "# Checked. Simulated", None),
        ("profile.toml", "1.05", "1.04", None),
        ("profile.toml", "angles =", "decontamination_days = [[2020-01-01, 2020-01-05]]\nangles =", None),
        ("polarisation.csv", ",0\n", ",0.01\n", "the polarisation table"),
        ("profile.toml", "incidence = 30", "incidence = 31", "the profile's light paths"),
        ("profile.toml", "mirror = 0.5", "mirror = 0.7", "the reference day's thicknesses"),
        ("profile.toml", "angles =", "oxide_nm = 5\nangles =", "the mirrors' overcoat"),
        ("mfactor.toml", "# contaminant", "contaminant", "the contaminant table"),
    ],
)
def test_a_model_is_set_aside_only_if_what_it_corrects_has_changed(offered, small, tmp_path, file, old, new, changed):
    models.accept(offered, None, OPERATOR)
    config = shutil.copytree(small.folder, tmp_path / "edited") / "mfactor.toml"
    config.write_text(config.read_text().replace("contaminant =", "# contaminant ="))
    config.with_name(file).write_text(config.with_name(file).read_text().replace(old, new))
    edited = open_workspace(offered.home.root, config)
    assert bool(edited.scanner.model().instrument.keydata.instrument_model) == (not changed)
    assert standings(edited) == ["outdated" if changed else "in force"]
    assert not changed or not lacking(edited.scanner.model_set_aside(), changed)


def test_a_corrected_reference_sets_the_model_aside_and_everything_says_so(offered, small):
    accepted, reference = models.accept(offered, None, OPERATOR), small.measurements(small.days[:1])[1]
    archive(offered, [replace(reference, signal=1.001 * reference.signal)])
    why = "the instrument model is set aside, as the reference of state 2 changed"
    report = redeliver(offered, small.days[-1], OPERATOR)
    assert [finding.check for finding in report.findings if why in finding.what] == ["model"]
    assert {"instrument_model", "contaminant"} <= set(report.stand_ins)
    assert any(why in problem for problem in read_status(offered, None).problems)
    assert renewal.due_attempt(offered)
    with refused("outdated", accepted.name, "state 2"):
        models.accept(offered, accepted.name, OPERATOR)


def test_the_estimate_in_force_may_come_from_another_process(offered):
    scanner, fits = offered.scanner, offered.record_fits
    model = fits.report(models.offer(fits, scanner)).model
    here = comparison.compare(model, scanner)
    sent = pickle.loads(pickle.dumps(comparison.estimate_in_force(pickle.loads(pickle.dumps(scanner)))))
    there = comparison.compare_with(sent, model, scanner)
    assert there.largest == here.largest and there.thickness_nm == here.thickness_nm and any(here.largest.values())


def test_a_model_that_predicts_worse_is_never_stored(offered, monkeypatch):
    """The estimator's answer is the stored fit, with each left-out day made less probable."""
    in_force = models.accept(offered, None, OPERATOR)
    report = offered.record_fits.report(in_force)
    worse = replace(report, left_out=tuple(replace(day, new=day.in_force - 1) for day in report.left_out))
    monkeypatch.setattr(
        "mfactor.science.record.fit.fit_record",
        lambda *_: replace(worse, model=replace(worse.model, noise_floor=0.1)),
    )
    derived = deriving.derive(offered, ["instrument_model"], lambda _: None)
    deriving.store(offered, derived, OPERATOR)
    assert list(derived.skipped) == ["instrument_model"]
    assert standings(offered) == ["worse", "in force"]
    assert offered.record_fits.last_attempt().problem == derived.skipped["instrument_model"]
    assert len(list(offered.home.root.glob("keydata/fits/*/instrument_model.npz"))) == 1
    with refused("worse"):
        models.accept(offered, derived.fitted.summary.name, OPERATOR)


def test_a_record_that_is_too_short_is_tried_once_and_the_days_go_on(small, tmp_path):
    workspace = small.workspace(tmp_path, small.days[:2])
    assert (renewal.days_wait_for_model(workspace), renewal.due_attempt(workspace)) == (False, None)
    # Enough days for a cut, but too bright to be used.
    archive(workspace, [replace(m, signal=100 * m.signal) for m in small.measurements(small.days[2:6])])
    assert renewal.days_wait_for_model(workspace)
    with naming(1, MIN_DAYS) as raised:
        renewal.renew(workspace, lambda _: None)
    assert (renewal.days_wait_for_model(workspace), renewal.due_attempt(workspace)) == (False, None)
    assert str(raised.value) in read_status(workspace, None).instrument_model.notices[0]


def test_a_fit_that_is_lost_in_rounding_is_tried_once_and_the_days_go_on(small, tmp_path, monkeypatch):
    workspace = small.workspace(tmp_path, small.days[:13])
    monkeypatch.setattr(solver, "cholesky", lambda hessian: triangular.cholesky(-hessian))
    with refused("singular", kind=MfactorError) as raised:
        renew(workspace, small.days[12])
    assert not renewal.days_wait_for_model(workspace)
    assert workspace.record_fits.last_attempt().problem == str(raised.value)
    monkeypatch.undo()
    warnings = redeliver(workspace, small.days[12], OPERATOR).graded("warning")
    assert [found.cause.code for found in warnings if found.check == "model"] == ["failed_record_fit"]


def renew(workspace, day):
    return renewal.renew(workspace, lambda _: None, day)


@pytest.fixture(scope="module")
def renewing(small, tmp_path_factory):
    """With default settings, a first model, and the delivery that it has served."""
    workspace = small.workspace(tmp_path_factory.mktemp("renewing"), small.days[:13])
    assert renewal.days_wait_for_model(workspace)
    renew(workspace, small.days[12]), redeliver(workspace, small.days[12], OPERATOR)
    return workspace


def accepted_by(workspace):
    return [Operator(a.who, a.reason) for a in workspace.audit.actions() if a.action == "accept"]


def test_a_first_model_comes_into_force_by_itself_from_the_record_up_to_the_cut(renewing, small):
    (fit,), cut = renewing.record_fits.summaries(), renewal.cut_for(renewing, small.days[12])
    assert (standings(renewing), accepted_by(renewing)) == (["in force"], [AUTOMATIC])
    assert fit.last_day == max(day for day in small.days if day <= cut) < small.days[12]
    assert (renewal.days_wait_for_model(renewing), renew(renewing, small.days[12])) == (False, None)


@pytest.mark.parametrize(("limit", "is_accepted"), [("1.05", True), ("1.0001", False)])
def test_a_renewed_model_waits_for_a_person_only_if_it_moves_the_correction_beyond_the_gates_limit(
    renewing, small, tmp_path, limit, is_accepted
):
    case = shutil.copytree(small.folder, tmp_path / "case")
    (case / "profile.toml").write_text((case / "profile.toml").read_text().replace("1.05", limit))
    home = shutil.copytree(renewing.home.root, tmp_path / "home")
    workspace = open_workspace(home, configured(case, tmp_path, without="contaminant"))
    archive(workspace, small.measurements(small.days[13:22]))
    new = renew(workspace, small.days[21])
    assert standings(workspace) == (["in force", "earlier"] if is_accepted else ["offered", "in force"])
    assert accepted_by(workspace) == [AUTOMATIC] * (1 + is_accepted)
    assert [cause for found in affected_deliveries(workspace) for cause in found.causes if "model" in cause] == []
    assert renewal.due_attempt(workspace, small.days[21]) is None
    checks = redeliver(workspace, small.days[21], OPERATOR).checks
    assert [run.lacks for run in checks if run.name == "thickness"] == ["earlier_thicknesses" if is_accepted else None]
    assert is_accepted or models.accept(workspace, None, OPERATOR) == new


@pytest.mark.parametrize("late", [None, 5])
def test_neither_the_order_of_arrival_nor_later_days_change_the_model_in_force(renewing, small, tmp_path, late):
    day = small.days[12]
    workspace = small.workspace(tmp_path, [found for n, found in enumerate(small.days[:20]) if n != late][::-1])
    renew(workspace, day)
    if late:
        archive(workspace, small.measurements([small.days[late]]))
        assert renew(workspace, day)
    assert digest_in_use(workspace.scanner.spectrometer) == renewing.record_fits.summaries()[0].sha256


def attempt(days, changed=0, **fields):
    marks = {date(2005, 1, 1) + timedelta(days=number): str(number < changed) for number in range(days)}
    return Attempt(datetime.now(UTC), marks, **{"inputs": {}, "ended": True} | fields)


@pytest.mark.parametrize(
    ("last", "now", "is_due"),
    [
        (None, attempt(50), True),
        (attempt(50), attempt(50), False),
        (attempt(50), attempt(51), True),
        (attempt(50), attempt(50, changed=1), True),
        (attempt(50), attempt(49), True),
        (attempt(50), attempt(50, inputs={"settings": "other"}), True),
        (attempt(50, ended=False, tries=2), attempt(50), True),
        (attempt(50, ended=False, tries=3), attempt(50), False),
    ],
)
def test_the_record_is_due_if_anything_up_to_the_cut_differs(last, now, is_due):
    assert bool(renewal.why_due(now, last, max_tries=3)) == is_due


@pytest.fixture(scope="module")
def stored(offering):
    (summary,) = offering.record_fits.summaries()
    return offering.record_fits.model(summary), offering.record_fits.report(summary)


def test_the_files_give_back_what_was_stored_and_numpy_opens_them(stored):
    file, report = stored
    assert model_bytes(replace(read_model(Source("m", file)), model=report.model)) == file
    with np.load(BytesIO(file)) as members:
        content = json.loads(members["content.json"])
        assert np.array_equal(members[content["fields"]["model"]["node_days"]["array"]], report.model.node_days)
    newer = BytesIO()
    with zipfile.ZipFile(newer, "w") as packed:
        packed.writestr("content.json", json.dumps(content | {"format": FORMAT + 1}))
    for data, code, *values in (
        (newer.getvalue(), "newer_format", FORMAT + 1),
        (report_bytes(report), "other_kind"),
        (b"wavelength,n,k\n", "other_kind"),
        (file[:-100], "damaged"),
    ):
        with refused(code, "m.npz", *values):
            read_model(Source("m.npz", data))


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_damaged_byte_never_gives_another_model(stored, place, flip):
    damaged = bytearray(file := stored[0])
    damaged[int(place * len(file))] ^= flip
    try:
        assert model_bytes(read_model(Source("m", bytes(damaged)))) == file
    except InputError as error:
        assert str(error).startswith("m: ")


def test_a_page_can_draw_every_plot_of_a_stored_fit(stored, offering):
    sections = {section.key: section for section in fit_sections(stored[1], offering.instrument)}
    assert set(sections) == {
        "budget",
        "films",
        "index",
        "polarisation",
        "diffuser",
        "sources",
        "misfit",
        "kernels",
        "left-out",
    }
    for plot in (plot for section in sections.values() for plot in section.plots):
        assert json.loads(json.dumps(for_plotly(plot), allow_nan=False))["data"]
    total, *causes = sections["budget"].plots[0].graphs
    assert np.linalg.norm([cause.y for cause in causes], axis=0) == pytest.approx(total.y)
