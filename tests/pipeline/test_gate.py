"""From measurements to the verdict, on a small simulated instrument. tests/pipeline/gate has each check by itself."""

import json
import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from mfactor.archive.measurements import slot_of
from mfactor.archive.report import REPORT, read_report
from mfactor.formats.source import Source
from mfactor.pipeline.monitors.history import Plan
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.science.delivery.causes import Remedy
from mfactor.science.spectra.distance import distance_factor
from mfactor_deliver.actions import dry_run, redeliver, release, set_excluded
from miniature import DAY, PIXEL, WEEK
from support import OPERATOR, archive, configured, lacking, naming, open_workspace, refused

SOLAR, REFERENCE_DAY, ONE = (49, 53, 60, 62), date(2003, 8, 11), timedelta(days=1)
CHANNEL = PIXEL // 96 + 1


def told(report, *grades):
    return [(found.check, found.grade) for found in report.graded(*grades or ("hold", "warning"))]


def one(report, check):
    (found,) = (found for found in report.findings if found.check == check)
    return found


def in_channel(number, factor):
    return lambda m: np.where(number == CHANNEL, factor, 1)


def test_a_sound_week_has_only_facts(mini):
    report = mini.report()
    assert (report.verdict, report.status, report.warnings, report.error, report.standing) == (
        "publish",
        "published",
        (),
        0,
        (),
    )
    assert told(report, "fact", "note") == [("uncertainty", "fact"), ("stand_in", "fact")]
    assert (report.check.baseline.day, report.check.baseline.kind, report.new_basis) == (DAY - WEEK, "published", None)
    assert {row.date for row in report.uncertainty} == {DAY, DAY + WEEK}
    assert not any(move.share_of_limit > 1 for move in report.correction_check)


def test_a_move_beyond_the_printed_limit_holds_and_is_called_real_if_no_measurement_is_in_doubt(mini):
    last = mini.workspace.history(compute=True).plan(DAY - WEEK, DAY - WEEK).compute().days[6]

    def change(outlook):
        outlook.days[13].paths["limb"].end_to_end[240] = last.paths["limb"].end_to_end[240] / 1.0102

    report = mini.report(change)
    assert not lacking(report.hold_reasons[0], "channel 3", "M_DL", "1.0102", "1.0100")
    assert (told(report), report.error) == ([("content", "hold")], pytest.approx(0.0102, abs=1e-5))
    assert [(cause.kind, cause.subject) for cause in report.causes] == [("instrument", "change of limb")]


def test_one_value_that_is_not_finite_holds_for_good(mini, monkeypatch):
    outlook = mini.workspace.history(compute=True).plan(DAY, DAY).compute()
    outlook.days[9].paths["limb"].end_to_end[100] = np.nan
    monkeypatch.setattr(Plan, "compute", lambda *_, **__: outlook)
    report = redeliver(mini.workspace, DAY, OPERATOR)
    assert (report.graded("hold")[0].check, lacking(report.hold_reasons[0], "2010-03-25")) == ("finite", [])
    with refused("not_finite"):
        release(mini.workspace, report.name, OPERATOR)


@pytest.mark.parametrize(("channel", "verdict"), [(1, "warn"), (3, "hold")])
def test_the_same_error_warns_or_holds_by_its_channels_limit(mini, channel, verdict):
    mini.remove(mini.entries([61], DAY))
    (entry,) = mini.spoil(mini.entries([49], DAY), in_channel(channel, 0.97))
    report = mini.report()
    found = one(report, "suspect")
    assert (report.verdict, found.cause.subject, found.harm.path) == (verdict, entry.slot, "limb")
    assert 0.025 < found.harm.error < 0.09 and found.harm.day >= DAY
    assert [cause.exclude for cause in report.causes] == [(entry.slot,)] * (verdict == "hold")
    if verdict == "hold":
        assert not lacking(report.hold_reasons[-1], f"mfactor exclude {entry.slot}", f"mfactor redeliver {DAY}")


def test_two_wrong_days_are_both_named_and_the_sound_one_after_them_is_not(mini):
    entries = mini.spoil(mini.entries([62], DAY - 3 * ONE, DAY - 2 * ONE), in_channel(3, 1.03))
    report = mini.report()
    assert one(report, "unused").cause.remedies[0].subjects == tuple(entry.slot for entry in entries)
    assert (report.verdict, [day.sources["M_CAL"] for day in report.days[3:6]]) == (
        "publish", ["interp.", "interp.", "meas."],
    )  # fmt: skip


@pytest.mark.parametrize("change", [in_channel(3, 0.97), lambda m: 0.985])
def test_a_step_of_all_paths_is_the_gains_and_once_released_does_not_hold_the_week_after(mini, change):
    archive(mini.workspace, [m for m in mini.simulator.measurements(DAY + ONE, DAY + WEEK) if m.time.year == DAY.year])
    mini.spoil(mini.entries([*SOLAR, 61], DAY - 2 * ONE, DAY + WEEK), change)
    held = redeliver(mini.workspace, DAY, OPERATOR)
    assert [(cause.code, cause.day, cause.exclude) for cause in held.causes] == [("gain_change", DAY - 2 * ONE, ())]
    release(mini.workspace, held.name, OPERATOR)
    assert told(mini.report(day=DAY + WEEK)) == []


def test_a_measurement_in_doubt_is_not_blamed_for_a_hold_that_stays_without_it(mini):
    mini.spoil(mini.entries([49], DAY), in_channel(1, 1.02))
    mini.spoil(mini.entries([*SOLAR, 61], DAY - 4 * ONE, DAY), in_channel(3, 1.015))
    report = mini.report()
    assert {("content", "hold"), ("suspect", "warning")} <= set(told(report))
    assert [cause.code for cause in report.causes] == ["gain_change"]


def test_a_change_after_a_decontamination_is_put_down_to_it_and_screening_does_not_look_across(mini):
    orbit = mini.workspace.profile.orbit_at(mini.entries([49], DAY - 2 * ONE)[0].time)
    (mini.home / "events.csv").write_text(f"kind,first_orbit,last_orbit\ndecontamination,{orbit - 8},{orbit - 6}\n")
    mini.configure('events = "events.csv"\n')
    mini.spoil(mini.entries([*SOLAR, 61], DAY - 2 * ONE, DAY), in_channel(4, 1.05))
    report = mini.report()
    assert report.causes[0].code == "decontamination"
    assert {check for check, _ in told(report)} <= {"content", "correction", "pixels", "basis", "uncertainty"}


@pytest.mark.parametrize("back", [2, 9])
def test_an_outlier_is_left_out_and_counts_by_the_uncertainty_of_its_day(mini, back):
    (entry,) = mini.spoil(mini.entries([62], DAY - back * ONE), lambda m: 1.1)
    found = one(report := mini.report(), "unused")
    assert (found.grade, found.cause.subject, report.status) == ("note", entry.slot, "published")
    assert (found.harm.path, found.harm.day) == (("calibration", DAY - 2 * ONE) if back == 2 else (None, None))


def test_a_bad_lamp_is_left_out_and_costs_nothing(mini):
    (entry,) = mini.spoil(mini.entries([61], DAY), lambda m: 1 + 0.02 * np.sin(PIXEL / 5))
    found = one(report := mini.report(), "unused")
    assert (found.cause.subject, found.harm.error, report.verdict) == (entry.slot, 0, "publish")


def test_a_day_given_up_and_a_damaged_record_are_told(mini):
    results, scanner = mini.workspace.results, mini.workspace.scanner
    (entry,) = mini.entries([49], DAY - ONE)
    mini.spoil(mini.entries([49], DAY - 4 * ONE), lambda m: 1.0001)
    results.save_failure("scanner", DAY - 4 * ONE, scanner.job(DAY - 4 * ONE).key, "a bug", final=True)
    mini.workspace.quarantine.put(next(mini.home.rglob(f"{entry.id}.avro")), "damaged")
    report = mini.report()
    lost, given_up = sorted(
        (found for found in report.findings if found.check == "unused"), key=lambda f: bool(f.cause)
    )
    assert (entry.id in lost.what, given_up.cause.code, given_up.cause.day) == (True, "given_up", DAY - 4 * ONE)
    assert set(report.days[2].sources.values()) == {"interp."}


def test_missing_pixels_count_by_how_well_they_can_be_filled(mini):
    lost = lambda m: np.where((PIXEL >= 10) & (PIXEL < 70), np.nan, 1)  # noqa: E731
    mini.spoil(mini.entries([62], DAY - ONE), lost)
    assert one(mini.report(), "pixels").harm.error < 0.01
    mini.forget_deliveries()
    mini.spoil(mini.entries([49], REFERENCE_DAY), lost)
    found = next(found for found in mini.report().findings if found.check == "pixels" and "state 49" in found.what)
    assert (found.cause.code, lacking(found.what, "10-69")) == ("missing_pixels", [])
    assert (found.harm.error > 0.01, found.harm.path) == (True, "limb")


def test_an_erratic_pixel_warns_however_far_it_moves(mini):
    def change(outlook):
        outlook.days[8].paths["limb"].end_to_end[330:333] *= 1.5

    found = one(mini.report(change), "pixels")
    assert (found.grade, found.harm.limit, found.harm.error) == ("warning", None, pytest.approx(0.5, abs=0.02))
    assert found.what.endswith("330-332")


@pytest.mark.parametrize(("size", "verdict"), [(0.03, "hold"), (-0.01, "warn")])
def test_a_slow_ramp_of_the_solar_paths_is_found_with_its_first_week(mini, size, verdict):
    first = DAY - 6 * WEEK
    mini.spoil(mini.entries(SOLAR, first, DAY), lambda m: 1 + size * (m.time.date() - first) / (6 * WEEK))
    mini.forget_deliveries()
    found = one(report := mini.report(), "drift")
    assert (report.verdict, abs(found.cause.since - first) < WEEK) == (verdict, True)
    assert 0.7 < found.harm.error / abs(size) < 1.7
    assert not any(cause.kind == "measurement" for cause in report.causes)


def test_a_ramp_that_ice_could_give_is_followed(mini):
    def delivered():
        return mini.workspace.history(compute=True).plan(DAY, DAY).compute().days[6].paths["limb"].end_to_end

    sound, first = delivered(), DAY - 20 * WEEK
    mini.spoil(
        mini.entries([*SOLAR, 61], first, DAY), lambda m: 1 + 0.01 * (CHANNEL == 4) * (m.time.date() - first).days / 140
    )
    assert sound / delivered() == pytest.approx(1 + 0.01 * (CHANNEL == 4), abs=0.002)


def test_one_wrong_day_long_ago_is_no_drift(mini):
    oldest = next(mini.workspace.archive.days("spectrometer", DAY - 35 * WEEK))
    mini.spoil(mini.entries([*SOLAR, 61], oldest), lambda m: 1.04)
    assert told(mini.report()) == []


def test_a_recalibration_without_the_references_is_blamed_on_the_new_files_and_not_on_the_delivery(mini):
    resent = mini.resend(mini.entries([*SOLAR, 61], date(2009, 1, 1), DAY), in_channel(1, 1.03))
    (affected,) = affected_deliveries(mini.workspace, compute=1)
    assert affected.largest.change == pytest.approx(-0.029, abs=0.01)
    assert affected.doubt in affected.amount
    again = mini.report(day=affected.day)
    assert {found.cause.code for found in again.findings if found.what == affected.doubt} == {"recalibration"}
    used = set(map(slot_of, mini.workspace.deliveries.report(affected.delivery).provenance.measurements))
    assert not lacking(affected.causes[0], sum(entry.slot in used for entry in resent))
    report = mini.report()
    versions = [found for found in report.graded("warning", "hold") if found.check == "version"]
    assert [found.harm.error for found in versions] == pytest.approx([0.03] * 3, abs=1e-3)
    assert all(Remedy("send_references") in found.cause.remedies for found in report.graded("warning", "hold"))

    mini.resend(mini.entries([*SOLAR, 61], REFERENCE_DAY), in_channel(1, 1.03))
    assert told(mini.report()) == []


def test_of_two_versions_the_later_is_trusted_only_if_it_fits_its_neighbours_better(mini):
    (sound,) = mini.entries([62], DAY)
    (wrong,) = mini.resend([sound], lambda m: 1.004)
    found = one(mini.report(), "version")
    assert (found.grade, found.harm.error, found.cause.subject) == (
        "warning",
        pytest.approx(0.004, abs=1e-4),
        wrong.slot,
    )
    assert sound.id in found.cause.command
    mini.remove([sound])
    mini.resend([wrong], lambda m: 1 / 1.004)
    assert one(mini.report(), "version").grade == "note"
    set_excluded(mini.workspace, [wrong], True, OPERATOR)
    assert not any(found.check == "version" for found in mini.report().findings)


def test_two_versions_of_a_reference_are_told_once(mini):
    (entry,) = mini.resend(mini.entries([62], REFERENCE_DAY), in_channel(1, 1.01))
    flawed, basis = (one(report := mini.report(), "reference"), one(report, "basis"))
    assert (flawed.cause.subject, flawed.harm.error) == (entry.id, pytest.approx(0.01, abs=0.003))
    assert basis.harm.error < 0.003  # The other paths outvote it.
    assert basis.cause.remedies[0].code == "exclude_new_reference"
    mini.forget_deliveries()
    assert ((found := one(mini.report(), "version")).grade, found.cause.subject) == ("warning", entry.id)


@pytest.mark.parametrize("field", ["radiometric", "simulated"])
@pytest.mark.parametrize("is_first", [True, False])
def test_an_export_or_a_simulation_never_takes_the_place_of_the_plain_spectrum(mini, field, is_first):
    plain = replace(mini.simulator.measure(mini.workspace.profile.state(49), DAY + ONE), simulated=False)
    both = [plain, replace(plain, **{field: True})]
    entries = archive(mini.workspace, both[:: -1 if is_first else 1])
    assert mini.entries([49], DAY + ONE) == [entries[is_first]]


def test_simulated_files_are_refused_beside_real_references_and_a_mixture_holds(mini):
    simulated = mini.simulator.measure(mini.workspace.profile.state(49), REFERENCE_DAY)
    mini.spoil(mini.entries([*SOLAR, 61], REFERENCE_DAY), lambda m: {"simulated": False})
    with naming("simulated", mini.home):
        mini.workspace.read(Source("x", b""), [simulated])
    assert "simulated" in [found.cause.code for found in mini.report().graded("hold") if found.cause]


def test_signals_at_1_au_are_named_as_that(mini):
    profile, then = mini.workspace.profile, mini.entries([49], REFERENCE_DAY)[0].time
    entries = mini.entries(SOLAR, REFERENCE_DAY + ONE, DAY)
    mini.spoil(entries, lambda m: distance_factor(m.time, then, profile.state(m.state).distance_exponent))
    mini.forget_deliveries()
    report = mini.report()
    assert [cause.subject for cause in report.causes] == ["distance_exponent"]
    assert one(report, "distance").harm.error == pytest.approx(0.034, abs=0.003)


def test_a_reference_that_is_wrong_in_some_pixels_is_named(mini):
    mini.forget_deliveries()
    (entry,) = mini.spoil(mini.entries([49], REFERENCE_DAY), lambda m: np.where(PIXEL // 8 == 33, 1.03, 1))
    assert {found.cause.subject for found in mini.report().graded("hold", "warning")} == {entry.id}


def test_a_wrong_reference_holds_the_first_delivery_until_it_is_released(mini):
    change, error = lambda m: 1.03, 0.03
    mini.forget_deliveries()
    (entry,) = mini.spoil(mini.entries([49], REFERENCE_DAY), change)
    held = redeliver(mini.workspace, DAY, OPERATOR)
    assert [(cause.subject, cause.day) for cause in held.causes] == [(entry.id, REFERENCE_DAY)]
    assert held.findings[0].harm.error == pytest.approx(error, abs=0.015)
    release(mini.workspace, held.name, OPERATOR)
    again = redeliver(mini.workspace, DAY, OPERATOR)
    assert (again.verdict, again.released, again.standing) == ("warn", held.released, held.standing)
    assert any(found.released_error is not None and str(found) in again.warnings for found in again.findings)


def test_angles_that_are_all_in_radians_have_no_bound(mini):
    mini.forget_deliveries()
    entries = mini.entries([53], REFERENCE_DAY, DAY)
    mini.spoil(entries, lambda m: {"angles_deg": {name: np.radians(deg) for name, deg in m.angles_deg.items()}})
    found = [found for found in mini.report().graded("hold") if found.check == "angles"]
    assert [(f.harm.error, f.harm.path, f.cause.kind) for f in found] == [
        (None, "nadir", "measurement"),
        (None, "nadir", "configuration"),
    ]


@pytest.mark.parametrize(("factor", "verdict"), [(1.0001, "publish"), (1.01, "warn"), (1.03, "hold")])
def test_a_new_table_counts_by_what_it_moves(mini, factor, verdict):
    table = np.loadtxt(mini.home / "etalon.csv", delimiter=",", skiprows=2) * [1, factor]
    np.savetxt(mini.home / "etalon.csv", table, fmt=["%d", "%.9f"], delimiter=",", header="pixel,etalon", comments="")
    mini.configure()
    report = mini.report()
    assert (report.verdict, report.new_basis.names) == (verdict, ("etalon",))
    assert one(report, "basis").harm.error == pytest.approx(factor - 1, abs=0.003)
    assert [cause.subject for cause in report.causes] == ["etalon"] * (verdict == "hold")
    remedy = one(report, "basis").cause.command
    assert (" --config " in remedy, "mfactor release" in remedy) == (True, verdict == "hold")


def test_a_delivery_held_for_new_key_data_says_how_to_go_back_and_is_released_only_with_them(mini):
    config = configured(mini.home, mini.home / "new", 'etalon = "etalon.csv"\n', without="etalon")
    config.with_name("etalon.csv").write_text("pixel,etalon\n" + "".join(f"{pixel},1.03\n" for pixel in PIXEL))
    large = redeliver(open_workspace(mini.home, config), DAY, OPERATOR)
    assert (one(large, "basis").grade, lacking(one(large, "basis").what, "etalon")) == ("hold", [])
    back = open_workspace(mini.home, mini.home / re.search(r"--config (\S+);", large.causes[0].command)[1])
    with refused("outdated", large.name, "etalon"):
        release(back, large.name, OPERATOR)
    assert dry_run(back, DAY).new_basis is None
    assert release(open_workspace(mini.home, config), large.name, OPERATOR).status == "published"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda deg: dict(zip(deg, reversed(deg.values()), strict=True)), "are far from the usual"),
        (lambda deg: {name: np.radians(own) for name, own in deg.items()}, "may be in radians"),
    ],
)
def test_angles_that_are_swapped_or_in_radians_are_left_out(mini, change, words):
    (entry,) = mini.spoil(mini.entries([49], DAY - ONE), lambda m: {"angles_deg": change(m.angles_deg)})
    found = one(report := mini.report(), "unused")
    assert (found.cause.subject, report.days[5].sources["M_DL"]) == (entry.slot, "interp.")
    assert words in found.what


def test_a_week_without_a_light_path_counts_by_what_the_others_cannot_tell(mini):
    mini.remove(mini.entries([49], DAY - 9 * ONE, DAY))
    found = one(mini.report(), "gap")
    assert (found.grade, found.harm.path, found.harm.day) == ("note", "limb", DAY + WEEK)
    assert 0.0005 < found.harm.error < 0.003


def test_a_solar_index_that_ends_early_warns(mini):
    lines = (mini.home / "solar_activity.csv").read_text().partition("2010-03-18")[0]
    (mini.home / "solar_activity.csv").write_text(lines)
    mini.configure()
    report = mini.report()
    assert (told(report), report.new_basis) == ([("solar_index", "warning")], None)
    assert not lacking(report.warnings[0], "solar_activity", "5 days", "2010-03-18")


def test_a_report_of_format_2_has_findings_too(mini, tmp_path):
    mini.spoil(mini.entries([49], DAY), in_channel(3, 0.97))
    held = redeliver(mini.workspace, DAY, OPERATOR)
    assert read_report(mini.workspace.deliveries.folder(held.name)) == held
    content = json.loads((mini.workspace.deliveries.folder(held.name) / REPORT).read_text())
    del content["verdict"], content["findings"]
    (tmp_path / REPORT).write_text(json.dumps(content | {"format": 2, "warnings": ["a word"]}))
    old = read_report(tmp_path)
    assert (old.verdict, old.findings[0].cause, old.released) == (
        "hold",
        held.causes[0],
        dict.fromkeys(held.standing, 1),
    )
    assert [str(found) for found in old.findings] == [*held.hold_reasons[:-1], "a word"]


@pytest.mark.parametrize(("days", "grade"), [(2, ("unused", "note")), (35, ("change", "warning"))])
def test_an_old_jump_counts_by_what_is_left_of_it(mini, days, grade):
    mini.forget_deliveries()
    first = DAY - 30 * ONE
    mini.spoil(mini.entries([62], first, first + days * ONE), lambda m: np.where(PIXEL // 4 == 82, 1.2, 1))
    mini.remove(mini.entries([62], first + (days + 1) * ONE, first + (days + 17) * ONE))
    assert told(mini.report(), "warning", "note") == [grade]
