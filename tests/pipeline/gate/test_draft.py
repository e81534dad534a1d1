"""A draft beside the deliveries before it: its baseline, what it changes, and what a release covers."""

import pickle
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from constructed import INFRARED, RANDOM, RED, ULTRAVIOLET, Week, at, day, place
from mfactor.archive.record_fits import AUTOMATIC
from mfactor.archive.report import Baseline, Provenance
from mfactor.archive.verify import digests
from mfactor.config.keydata.stand_ins import NO_MODEL, origin_of_default
from mfactor.config.settings import DeliverySettings
from mfactor.errors import MissingInputError
from mfactor.formats.auxiliary import ScannerModelFile
from mfactor.pipeline.gate import baseline, versions
from mfactor.pipeline.gate import draft as drafting
from mfactor.pipeline.gate.changes import changed_names, has_same_index
from mfactor.pipeline.gate.comparison import compare
from mfactor.pipeline.gate.draft import is_accepted_change
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.gate.products import day_products
from mfactor.pipeline.monitors.history import index_digest
from mfactor.science.delivery.causes import RELEASE, Remedy, Topic
from mfactor.science.delivery.verdict import HARMLESS, Finding
from mfactor.science.instrument.keydata import Curve, Origin, SolarActivity
from mfactor.science.observe.scanner import Scanner
from mfactor.views.wording import worded
from support import OPERATOR, lacking, naming, refused


def findings(report, check):
    return [found for found in report.findings if found.check == check]


def test_a_first_draft_has_its_files_its_sources_and_a_computed_baseline(directory, week):
    week.fit(-3, failure="no"), week.fit(0, 1.5)
    made = directory.draft(week)
    report, provenance = made.report, made.report.provenance
    assert (report.status, report.finite, report.simulated, report.changes) == ("published", True, True, None)
    assert report.check.baseline == Baseline(day(-7), "computed", None)
    assert (list(made.files), [row.date for row in report.uncertainty[:: len(report.uncertainty) - 1]]) == (
        report.product_files,
        [day(0), day(7)],
    )
    assert [(found.validity_stop.date() - found.date).days for found in report.days[-2:]] == [2, 28]
    assert [name[:16] for name in provenance.measurements[3:5]] == ["state61_20100223", "state49_20100224"]
    assert [(fit.date, fit.reduced_chi_square) for fit in provenance.fits[-2:]] == [(day(-7), 1), (day(0), 1.5)]
    assert (provenance.configuration, list(provenance.references)) == (
        directory.workspace.in_force.digest,
        week.reference_ids,
    )


def test_a_hold_has_its_reasons_and_what_lasts_of_them(directory, week):
    week[7].paths["nadir"].uncertainty.total[:] = 0.01
    week.flag("outlier", "limb", 0, factor=at(ULTRAVIOLET, 1.01))
    for offset in (3, 5):
        week[offset].paths["limb"].residual[RED] = np.nan
    report = directory.draft(week).report
    assert (report.status, report.finite, len(report.warnings)) == ("held", False, 1)
    assert report.standing == (Topic("uncertainty"),)
    assert (report.findings[0].check, lacking(report.hold_reasons[0], "2 days", day(3), "nc")) == ("finite", [])


def test_a_redelivery_states_its_changes_since_the_days_newest_published_delivery(directory, week):
    _, newest, _ = directory.store(), directory.store(), directory.store(status="held")
    assert directory.draft(week).report.changes.against == newest.name


def test_the_baseline_is_the_newest_published_delivery_of_an_earlier_day(directory, week):
    directory.store(offset=-21)
    week[0].paths["limb"].end_to_end[RED] = 1.02
    last = directory.store(week, -14)
    directory.store(None, -7, "held"), directory.store()
    report = directory.draft(Week()).report
    assert report.check.baseline == Baseline(day(-14), "published", last.own_day.file)
    assert not lacking(report.hold_reasons[0], "channel 4", "M_DL", "1.0200", "1.0100")


@pytest.mark.parametrize(
    ("then", "lacks"),
    [
        (Origin("instrument_model", "a file", "0" * 64, False), "earlier_thicknesses"),
        (origin_of_default("instrument_model", NO_MODEL, stand_in=True), None),
        (Origin("etalon", "a file", "0" * 64, False), None),
    ],
)
def test_thicknesses_are_compared_only_under_one_instrument_model(directory, week, then, lacks):
    others = (origin for origin in week.model.instrument.keydata.origins if origin.name != then.name)
    directory.store(offset=-7, key_data=(*others, then))
    assert [run.lacks for run in directory.draft(week).report.checks if run.name == "thickness"] == [lacks]


@pytest.mark.parametrize(
    ("published", "adopted", "expected"),
    [
        (None, -7, "adopted"),
        (None, 0, "not_earlier"),
        (None, "removed", "missing"),
        (-14, -7, "adopted"),
        (-14, -21, "published"),
        (-14, 0, "published"),
        (-14, "removed", "published"),
    ],
)
def test_an_adopted_file_serves_until_a_later_delivery_is_published(
    directory, week, monkeypatch, published, adopted, expected
):
    if published:
        directory.store(offset=published)
    path, processor = (
        directory.home / "theirs.nc",
        Processor(week.model, directory.workspace.deliveries, directory.workspace.configurations),
    )
    if adopted != "removed":
        theirs = week.values(adopted)
        theirs.paths["limb"].end_to_end[RED], theirs.paths["limb"].residual[RED] = 2, 0.25
        path.write_bytes(
            day_products(theirs, week.model, DeliverySettings(), datetime.now(UTC), False, True).files["nc"]
        )
    monkeypatch.setattr(baseline, "read_finite_product", lambda source: pickle.loads(source.data))
    arguments = directory.workspace.deliveries, path, day(0), week.before, week.model, processor
    if expected in ("not_earlier", "missing"):
        with naming(path, kind=MissingInputError) if expected == "missing" else refused(expected, path, day(0)):
            baseline.find_baseline(*arguments)
        return
    found, before = baseline.find_baseline(*arguments)
    assert (found.kind, found.day, before.day) == (
        expected,
        *[day(adopted if expected == "adopted" else published)] * 2,
    )
    if expected == "adopted":
        assert (found.file, before.mfactors["limb"][RED]) == ("theirs.nc", 2)
        assert before.corrections["limb", "ESM 12.7°, ASM 25°"][RED] == pytest.approx(4)


def test_a_processor_gets_from_the_files_what_the_values_say_at_the_ends_and_the_middle_of_each_scan(directory, week):
    week[0].thickness.thickness_nm[0] += 5
    week[0].paths["nadir"].residual[:] = 0.5
    made, scanner, nm = directory.draft(week).applied[6], week.model.detector.scanner, week[0].thickness.thickness_nm
    for angles in week.profile.scan("nadir"):
        path = scanner.path("nadir", angles)
        true = 2 * path.throughput(week.profile.reference_nm) / path.throughput(nm)
        for where in (str(angles), f"table at {angles.values[0]:g}°"):
            assert made.corrections["nadir", where][2:] == pytest.approx(true[2:], rel=1e-6)
    assert len([path for path, _ in made.corrections if path == "nadir"]) == 7


def test_a_redelivery_says_what_it_changes_against_the_published_one_of_its_day(directory, week):
    first = directory.store()
    directory.store(status="held"), directory.store(offset=7)
    gone, new = week.observations.pop((-9, "limb")).name, week.measure("limb", -30).name
    week[1].paths["limb"].end_to_end[[ULTRAVIOLET, RED]] = 1 / 1.03, 1.005
    week[2].thickness.thickness_nm[3] -= 0.25
    week[3].paths["limb"].end_to_end[RED] = np.nan
    changes = directory.draft(week).report.changes
    names = [name[:23] for name in (*changes.added_measurements, *changes.removed_measurements)]
    assert (changes.against, names, len(changes.days)) == (first.name, [new, gone], 14)
    moved, thinner, broken = changes.days[7:10]
    assert moved.largest_change == pytest.approx({"M_CAL": 0, "M_DL": 0.03, "M_DN": 0})
    assert (moved.largest_correction_change, moved.largest_thickness_change_nm) == (round(1 - 1 / 1.03, 6), 0)
    assert (thinner.largest_thickness_change_nm, broken.largest_change["M_DL"]) == (pytest.approx(0.25), None)


def with_other_basis(directory, offset=0, **provenance):
    settings = directory.workspace.setup.method_settings() | {"timeline.trend_days": "3"}
    return directory.store(None, offset, **provenance or {"settings": settings})


@pytest.mark.parametrize(("factor", "grade"), [(1.001, "note"), (1 / 1.01, "warning"), (1.02, "hold")])
def test_a_new_setting_counts_by_what_it_moves_on_any_day(directory, week, factor, grade):
    last = with_other_basis(directory)
    week[5].paths["limb"].residual[RED] = 1 / factor
    report = directory.draft(week).report
    (found,), basis = findings(report, "basis"), report.new_basis
    assert (found.grade, place(found.harm), basis.largest.change) == (grade, ("limb", 752, 5), round(factor - 1, 6))
    assert (basis.against, basis.names, found.cause.subject) == (
        last.name,
        ("timeline.trend_days",),
        "timeline.trend_days",
    )
    assert (f"{factor - 1:+.2%}" in found.what, found.harm.is_beyond_limit) == (True, grade == "hold")
    assert found.cause.remedies[0].subjects[0].endswith(".toml")


@pytest.mark.parametrize(("table", "error"), [("bad_pixels", 0.01), ("etalon", 0)])
def test_a_new_list_of_bad_pixels_counts_in_the_pixels_that_it_takes_out(directory, week, table, error):
    origins = directory.workspace.instrument.keydata.origins
    with_other_basis(directory, key_data=tuple(replace(o, sha256="old") if o.name == table else o for o in origins))
    signal = week.model.references[49].signal * at(INFRARED, np.nan)
    week.model = replace(
        week.model, references=week.model.references | {49: replace(week.model.references[49], signal=signal)}
    )
    week[5].paths["limb"].end_to_end[INFRARED] = 1.01
    (found,) = findings(directory.draft(week).report, "basis")
    assert (found.harm.error, not lacking(found.what, "1.00%", "limb")) == (error, bool(error))


@pytest.mark.parametrize(
    ("provenance", "subject", "remedy"),
    [
        ({"references": ("state49_20030811T174000_0",)}, "state49_20030811T174000", "exclude_new_reference"),
        ({"configuration": None, "settings": {}}, "method, fit.method", "undo_configuration"),
    ],
)
def test_the_remedy_for_a_new_basis_fits_what_has_changed(directory, week, provenance, subject, remedy):
    with_other_basis(directory, **provenance)
    (found,) = findings(directory.draft(week).report, "basis")
    assert {*found.cause.subject.split(", ")} == {*subject.split(", ")}
    assert found.cause.remedies == (Remedy(remedy), RELEASE)


@pytest.mark.parametrize(
    ("operator", "factor", "grade"), [(AUTOMATIC, 1.01, "fact"), (AUTOMATIC, 1.02, "hold"), (OPERATOR, 1.01, "warning")]
)
def test_a_model_that_the_calendar_has_renewed_is_a_fact_until_it_reaches_a_limit(
    directory, week, operator, factor, grade
):
    origins = directory.workspace.instrument.keydata.origins
    old = tuple(replace(o, sha256="old") if o.name == "instrument_model" else o for o in origins)
    with_other_basis(directory, key_data=old), directory.workspace.audit.append("accept", "instrument_model", operator)
    week[5].paths["limb"].residual[RED] = factor
    assert [found.grade for found in findings(directory.draft(week).report, "basis")] == [grade]


@pytest.mark.parametrize(("offsets", "against"), [((-21, -14, -7, 7), 2), ((7, 14), 0)])
def test_the_basis_is_that_of_the_last_delivery_up_to_its_day_or_else_of_the_first(directory, week, offsets, against):
    reports = [with_other_basis(directory, offset) for offset in offsets]
    report = directory.draft(week).report
    # The archive lacks the data of that week.
    (found,) = findings(report, "basis")
    assert (report.new_basis.against, found.grade, report.new_basis.largest is None) == (
        reports[against].name,
        "warning",
        True,
    )


def test_a_damaged_delivery_does_not_prevent_its_redelivery(directory, week):
    first = directory.store()
    (directory.workspace.deliveries.folder(first.name) / first.product_files[0]).write_bytes(b"damaged")
    damaged, sound, *_ = directory.draft(week).report.changes.days
    assert (damaged.largest_change["M_DL"], sound.largest_change["M_DL"]) == (None, 0)


def provenance(*origins, solar_index=None, **settings):
    return Provenance("", "", day(0), (), (), (), origins, settings, None, None, solar_index)


def test_a_table_or_a_setting_that_an_earlier_release_lacked_has_changed_only_if_it_is_used():
    old = provenance(Origin("same", "a", "1", False), Origin("other", "a", "1", False))
    tables = [("same", "b", "1"), ("other", "a", "2"), ("new", "none.csv", "4")]
    set_aside = replace(origin_of_default("instrument_model", NO_MODEL, True), origin="set aside")
    new = provenance(
        *(Origin(*table, False) for table in tables),
        origin_of_default("unused", "left out", False),
        set_aside,
        **{"fit.method": "robust", "fit.new": "1", "priors.jitter": "0.0015"},
    )
    assert changed_names(old, new) == (("other", "new"), ("fit.method",))


@pytest.mark.parametrize(
    ("origin", "has_index"),
    [
        (Origin("solar_activity", "none.csv", "1", False), True),
        (origin_of_default("solar_activity", "-", False), False),
    ],
)
def test_a_solar_index_is_the_same_if_its_days_are_or_in_an_older_format_if_it_is_still_used(week, origin, has_index):
    old, plain = (
        provenance(Origin("etalon", "a file", "", False), origin),
        week.model.instrument,
    )
    week.with_keydata(solar_activity=SolarActivity(np.array([0, day(1).toordinal()]), np.array([0.0, 1.0])))
    assert [has_same_index(old, [], found) for found in (week.model.instrument, plain)] == [has_index, not has_index]
    known = replace(old, solar_index=index_digest(week.model.instrument, [day(0)]))
    assert [has_same_index(known, [day(offset)], week.model.instrument) for offset in (0, -1)] == [True, False]


@pytest.mark.parametrize(("earlier", "reported"), [(None, [-20, -14, -13, -2]), (-7, [-13, -2])])
def test_a_measurement_is_reported_by_two_deliveries_and_by_a_first_one_however_old(directory, week, earlier, reported):
    if earlier:
        directory.store(offset=earlier)
    for offset in (-20, -14, -13, -2):
        week.flag("outlier", "limb", offset, offset, 1.1)
    assert sorted(found.cause.day for found in findings(directory.draft(week).report, "unused")) == list(
        map(day, reported)
    )


@pytest.mark.parametrize(
    ("released", "held_by", "reported"),
    [
        ((-14, -7), "suspect", [-2]),
        ((-7,), "uncertainty", [-13, -2]),
        ((), "suspect", [-13, -2]),
        ((0,), "suspect", [-13, -2]),
    ],
)
def test_a_step_that_was_released_ends_the_reports_of_the_days_before(directory, week, released, held_by, reported):
    held = Week()
    if held_by == "suspect":
        held.flag("outlier", "limb", 0, factor=at(RED, 1.03))
    else:
        held[0].paths["limb"].uncertainty.total[:] = 0.1
    directory.sound = directory.draft(held)
    for offset in sorted({-7, *released}):
        name = directory.store(offset=offset).name
        directory.workspace.audit.append("release" if offset in released else "redeliver", name, OPERATOR)
    for offset in (-13, -2):
        week.flag("outlier", "limb", offset, offset, 1.1)
    assert sorted(found.cause.day for found in findings(directory.draft(week).report, "unused")) == list(
        map(day, reported)
    )


@pytest.mark.parametrize(
    ("holds", "warnings", "is_accepted"),
    [
        (["drift"], [], True),
        (["change"], [], True),
        (["content"], ["suspect"], True),
        (["content"], ["gap"], False),
        (["gap"], ["suspect"], False),
        (["content", "basis"], ["suspect"], False),
    ],
)
def test_a_release_accepts_a_step_that_holds_or_that_has_moved_the_files_beyond_a_limit(holds, warnings, is_accepted):
    graded = [*((check, "hold") for check in holds), *((check, "warning") for check in warnings), ("drift", "note")]
    assert is_accepted_change([Finding(check, "", HARMLESS, grade=grade) for check, grade in graded]) == is_accepted


@pytest.mark.parametrize(
    ("action", "stated", "sigma", "grade"),
    [
        ("release", 0, 0.022, "warning"),
        ("release", 0, 0.023, "hold"),
        ("release", 0.02, 0.029, "warning"),
        ("redeliver", 0, 0.01, "hold"),
    ],
)
def test_the_release_of_a_step_covers_an_uncertainty_of_its_size(directory, week, action, stated, sigma, grade):
    held = Week()
    held.flag("gain", None, -1, factor=at(RED, 1.03)), held[7].paths["nadir"].uncertainty.total.fill(stated)
    directory.workspace.audit.append(action, directory.store(held, -7).name, OPERATOR)
    week[7].paths["nadir"].uncertainty.total[:] = sigma
    assert [found.grade for found in findings(directory.draft(week).report, "uncertainty")] == [grade]


def test_a_lasting_finding_that_was_released_only_warns(directory, week):
    week[7].paths["nadir"].uncertainty.total[:] = 0.01
    assert (directory.store(week, -7).verdict, directory.draft(week).report.verdict) == ("hold", "warn")


@pytest.mark.parametrize(("action", "errors"), [("release", []), ("redeliver", [0.03])])
def test_a_step_is_reported_until_it_is_released(directory, week, action, errors):
    week.flag("gain", None, -9, factor=1.03)
    directory.workspace.audit.append(action, (held := directory.store(week, -7)).name, OPERATOR)
    assert (held.verdict, held.causes[0].code) == ("hold", "gain_change")
    assert [found.harm.error for found in findings(directory.draft(week).report, "change")] == errors


def test_the_data_directorys_own_troubles_are_findings(directory, week):
    workspace = directory.workspace
    for stamp in ("20100308", "20100309", "20100320", "20100323"):
        (path := directory.home / f"state49_{stamp}T174000_{0:016}.avro").write_text("damaged")
        workspace.quarantine.put(path, "damaged")
    workspace.unusable_edit = "a slip"
    notes = directory.draft(week).report.graded("note")
    assert [(f.check, f.harm.error) for f in notes] == [("unused", 2 * RANDOM), ("unused", 0), ("configuration", 0)]
    assert [f.what[:16] for f in notes[:2]] == ["state49_20100320", "state49_20100309"]
    assert not lacking(notes[2].what, workspace.unusable_edit)


@pytest.mark.parametrize(("has_grown", "names"), [(True, ("etalon",)), (False, ("etalon", "solar_activity"))])
def test_a_solar_index_that_has_only_grown_is_no_new_basis(directory, week, monkeypatch, has_grown, names):
    origins = directory.workspace.instrument.keydata.origins
    old = tuple(replace(o, sha256="old") if o.name in ("etalon", "solar_activity") else o for o in origins)
    with_other_basis(directory, key_data=old)
    monkeypatch.setattr("mfactor.pipeline.gate.changes.has_same_index", lambda *_: has_grown)
    assert tuple(sorted(directory.draft(week).report.new_basis.names)) == names


@pytest.mark.parametrize(("factor", "is_held"), [(1.01, False), (1.02, True)])
def test_only_a_hold_offers_its_release(directory, week, factor, is_held):
    with_other_basis(directory)
    week[5].paths["limb"].residual[RED] = factor
    (found,) = findings(worded(directory.draft(week).report), "basis")
    assert ("mfactor redeliver" in found.cause.command, "mfactor release" in found.cause.command) == (True, is_held)


@pytest.mark.parametrize("is_first", [True, False])
def test_only_a_first_delivery_looks_at_the_versions_of_its_references(directory, week, monkeypatch, is_first):
    asked = []
    spy = replace(versions.check_versions, find=lambda *_, is_first: asked.append(is_first) or ())
    monkeypatch.setattr(versions, "check_versions", spy)
    if not is_first:
        directory.store(offset=-7)
    directory.draft(week)
    assert [bool(answer) for answer in asked] == [is_first]


@pytest.mark.parametrize(("then", "mu2"), [("ours", None), ("stand-in", 0.0), ("kept", 0.5), ("lost", None)])
def test_a_version_8_file_is_read_with_the_polarisation_that_it_was_made_with(directory, week, then, mu2):
    workspace, scanner, nm = directory.workspace, week.model.detector.scanner, week.profile.reference_nm
    report, (materials, *_) = directory.store(), scanner.optics.materials
    residuals = {"nadir": np.ones(week.profile.pixels)}
    file = ScannerModelFile(None, materials, 0 * nm + materials.oxide_nm, nm + 20, residuals, {}, True, nm)
    entry = replace(report.own_day, sha256={"v8": digests(data := pickle.dumps(file))[1]})
    (path := workspace.deliveries.folder(report.name) / entry.path("v8")).parent.mkdir()
    path.write_bytes(data)
    origin = next(origin for origin in week.model.instrument.keydata.origins if origin.name == "polarisation")
    origin = origin if then == "ours" else Origin("polarisation", "a file", then, then == "stand-in")
    if then in ("ours", "kept"):
        workspace.configurations.table(origin.sha256).unlink(missing_ok=True)
        workspace.configurations.table(origin.sha256).write_text(
            "wavelength_nm,mu2,mu3,mu4\n200,0.5,0,0\n2400,0.5,0,0\n"
        )
    processor = Processor(week.model, workspace.deliveries, workspace.configurations)
    found = processor.of_delivery(replace(report, provenance=replace(report.provenance, key_data=(origin,))), entry)
    table = week.model.instrument.keydata.polarisation if mu2 is None else Curve(np.zeros(1), np.c_[[mu2, 0, 0]])
    then_optics = file.optics(table.at(file.wavelength_nm))
    angles = week.profile.scan("nadir")[0]
    nadir = Scanner(week.model.instrument, then_optics).path("nadir", angles)
    assert found.corrections["nadir", str(angles)] == pytest.approx(nadir.throughput(nm) / nadir.throughput(nm + 20))


def test_a_surface_that_an_earlier_profile_lacked_was_clean(week):
    assert Processor(week.model, None, None).ordered({week.profile.surfaces[1]: 2.0}).tolist() == [0, 2, 0, 0]


@pytest.mark.parametrize(("offsets", "last"), [((-21, -14, -7, 7), -7), ((7, 14), 7)])
def test_changes_are_told_against_the_newest_delivery_up_to_that_day_or_else_the_first(
    directory, week, monkeypatch, offsets, last
):
    names, seen = {offset: directory.store(offset=offset).name for offset in offsets}, []
    monkeypatch.setattr(drafting, "compare", lambda evidence: seen.append(evidence.last.name) or compare(evidence))
    directory.draft(week)
    assert seen == [names[last]]
