"""What is as wrong this week as last: a reference, the angles, a slow drift, and the Sun's distance."""

from dataclasses import replace

import numpy as np
import pytest
from mfactor.pipeline.gate.record import check_distance, check_drift
from mfactor.science.degradation.timeline.solar import SolarResponse

from constructed import CHANNEL, PIXEL, RED, SCAN, ULTRAVIOLET, Week, at, day, place
from mfactor.pipeline.gate.references import check_angles, check_reference_hits, check_residuals
from mfactor.science.delivery.causes import Cause, Topic
from mfactor.science.delivery.verdict import Finding, Harm, judge
from mfactor.science.instrument.keydata import SolarActivity
from mfactor.science.instrument.orbit import DatedEvent, Event
from mfactor.science.spectra.distance import distance_factor


def test_unusual_angles_of_a_reference_or_of_a_whole_path_have_no_bound(week):
    week.flag("limb", -3)
    assert list(check_angles(week.evidence)) == []
    wrong = replace(week.model.references[53], angles_deg={"esm_angle": 0.5})
    week.model = replace(week.model, references=week.model.references | {53: wrong})
    week.flag("limb", -2, "angles"), week.flag("limb", -1, "angles")
    assert [(f.harm, f.cause.subject[:15], f.cause.day) for f in check_angles(week.evidence)] == [
        (Harm(None, path="nadir"), "state53_2003081", week.profile.reference_day),
        (Harm(None, path="limb"), "angles", day(-1)),
    ]


def off(week, path, factor, offsets=range(-6, 8)):
    for offset in offsets:
        week[offset].paths[path].residual[:] *= factor
    return week


def disagreements(week, drifts=()):
    return [(f.harm.path, f.harm.error, f.cause.subject[:13]) for f in check_residuals(week.evidence, drifts)]


def test_a_residual_that_differs_from_the_others_on_most_measured_days_blames_its_reference(week):
    off(week, "limb", at(RED, 1.01), range(-2, 8))
    assert disagreements(week) == []
    (found,) = check_residuals(off(week, "limb", at(RED, 1.01), [-6]).evidence, ())
    assert (found.harm.error, found.cause.subject[:16], found.harm.limit) == (0.01, "state49_20030811", 0.015037)
    assert "differs from the others' in pixels 230;" in found.what


@pytest.mark.parametrize("how", ["clipped", "blind", "no number", "no fit", "noise"])
def test_residuals_are_not_compared_where_they_say_nothing(week, how):
    off(week, "limb", at(0 if how == "blind" else RED, 1.01))
    if how == "clipped":
        week[0].paths["nadir"].end_to_end[RED] = 4.95
    elif how == "no number":
        off(week, "nadir", at(RED, np.nan))
    elif how == "no fit":
        week.fits.clear()
    for offset in range(-4, 1) if how == "noise" else ():
        week.measure("limb", offset, noise=0.003)
    assert disagreements(week) == []


def test_a_week_with_no_usable_pixel_has_no_disagreement(week):
    assert disagreements(off(week, "limb", np.nan)) == []


@pytest.mark.parametrize("film", ["known", "stand-in", "doubted", "note"])
def test_only_a_film_that_is_known_lets_the_ultraviolet_be_compared_closely(week, film):
    off(week, "limb", at(ULTRAVIOLET, 1.06))[0].paths["nadir"].end_to_end[:64] = 2
    week.with_stand_ins(*["contaminant"] * (film == "stand-in"))
    week.fit(0, doubt="a doubt" * (film == "doubted"))
    if film == "note":
        week.fits[0] = replace(week.fits[0], attribution=None)
    assert len(disagreements(week)) == (film == "known")


@pytest.mark.parametrize(("factor", "is_found"), [(1.019, False), (1.021, True)])
def test_the_apertures_may_differ_by_four_sigma_of_their_loss_so_far(week, factor, is_found):
    """That is 1.55 % at 270 nm after 6.6 years, beside the 0.4 % that any two paths may differ by."""
    assert len(disagreements(off(week, "limb", at(ULTRAVIOLET, factor)))) == is_found


def jittering(week, sigma, measured=range(-27, 1)):
    random = np.random.default_rng(4)
    for path in week.profile.delivered:
        week.drop(path, range(-27, 1))
        for offset in measured:
            week.measure(path, offset, at(PIXEL >= 128, 2 * np.exp(sigma * random.standard_normal()), 3 + offset % 2))
    return week


@pytest.mark.parametrize(
    ("sigma", "stepped", "is_found"), [(0.001, False, True), (0.003, False, False), (0.001, True, False)]
)
def test_a_level_beyond_the_jitter_blames_the_reference_unless_the_series_has_stepped(week, sigma, stepped, is_found):
    off(jittering(week, sigma), "nadir", 1.01).flag("nadir" if stepped else "limb", -20)
    assert disagreements(week) == [("nadir", 0.01, "state53_20030")] * is_found


@pytest.mark.parametrize(("measured", "is_found"), [(range(-6, 1), True), ([-7, -1], False), ([-8, -7, 1, 2], False)])
def test_a_week_of_few_measurements_knows_its_level_less_well(week, measured, is_found):
    week.priors = replace(week.priors, jitter=0.002, aperture_loss=0)
    for path in week.profile.delivered:
        week.drop(path, range(-27, 1))
        # Too far apart, or too few, to show their jitter, so that the prior's holds.
        for offset in measured:
            week.measure(path, offset)
    if len(measured) > 2:
        week.priors = replace(week.priors, jitter=0.002 * np.sqrt(len(measured) / 2))
    assert len(disagreements(off(week, "nadir", 1.012))) == is_found


@pytest.mark.parametrize(("turn_deg", "grade", "kind"), [(1.9, "hold", "measurement"), (-2.1, "warning", "unknown")])
def test_a_level_that_the_diffusers_seasons_could_give_only_warns(week, turn_deg, grade, kind):
    week.measure("calibration", 0, angles=week.profile.path_angles("calibration").updated({"asm_angle": 30 + turn_deg}))
    (found,) = judge(check_residuals(off(week, "calibration", 1 / 1.02).evidence, ())).findings
    assert (found.grade, found.cause.kind, found.harm.error, "at all wavelengths" in found.what) == (
        grade,
        kind,
        0.02,
        True,
    )


def suspecting(week, path, **more):
    week.fit(-14, suspect=path, misfit={path: np.ones(2)}), week.fit(-7, suspect=path, **more)
    return week


def test_a_path_that_recent_fits_suspect_blames_its_reference_once_and_by_its_whole_difference(week):
    (found,) = check_residuals(off(suspecting(week, "limb"), "limb", at(RED, 1.02, 1.01)).evidence, ())
    assert (found.what, found.harm.error, found.cause.subject[:11]) == (
        "in recent fits a doubt on day -7",
        0.02,
        "state49_200",
    )


def test_a_lamp_that_recent_fits_suspect_counts_across_the_scan(week):
    assert [found[1:] for found in disagreements(suspecting(week, "wls"))] == [(2 * SCAN, "state61_20030")]


def test_with_too_few_paths_to_compare_the_misfit_counts():
    week = suspecting(Week("one mirror"), "sun", misfit={"sun": np.array([np.nan, np.log(1.004)])})
    (found,) = check_residuals(off(week, "earth", at(RED, 2)).evidence, ())
    assert (found.harm.error, place(found.harm)) == (0.004, ("earth", 250, None))


@pytest.mark.parametrize(
    ("path", "limit", "expected"), [("limb", 0.015, "hold"), ("limb", None, "warning"), ("nadir", None, None)]
)
def test_a_path_that_has_drifted_does_not_blame_its_reference(week, path, limit, expected):
    drift = Finding("drift", "what", Harm(0.01, limit, path), Cause("instrument", day(0), "a drift", "drift", ()))
    (found,) = judge(check_residuals(off(week, "limb", at(RED, 1.02)).evidence, [drift])).findings
    assert (found.check, found.grade, found.cause == drift.cause) == (
        ("drift", expected, True) if expected else ("reference", "hold", False)
    )


@pytest.mark.parametrize(
    ("before", "newest", "errors"), [(-0.2, -0.1, [0.020201]), (0.1, -0.1, []), (-0.1, 0.1, []), (None, -0.1, [])]
)
def test_a_pixel_below_a_lone_reference_twice_running_may_be_a_hit_in_that(before, newest, errors):
    week = Week("one mirror")
    week.measure("sun", -1, hits={RED: before} if before else None), week.measure("sun", 0, hits={RED: newest, 9: -1})
    found = list(check_reference_hits(week.evidence))
    # Smoothing leaves a fifth of it.
    assert [(f.harm.error, str(f.cause.remedies[0].day) == "2003-08-12") for f in found] == [(e, True) for e in errors]
    week.drop("sun", range(-27, -1))
    assert len(list(check_reference_hits(week.evidence))) == len(errors)
    week.model = replace(week.model, adjacent_spectra=(week.model.references[1],))
    assert list(check_reference_hits(week.evidence)) == []


def test_a_second_solar_state_has_cleared_the_reference_of_hits(week):
    for offset in (-1, 0):
        week.measure("calibration", offset, hits={RED: -0.1})
    assert list(check_reference_hits(week.evidence)) == []


def stepped(week, path="limb", factor=1.02, since=-10, until=0, **more):
    for offset in range(since, until + 1):
        week.measure(path, offset, 1 / factor, **more)
    return week


def drifts(week, earlier=()):
    return judge(check_drift(week.evidence, earlier)).findings


def test_a_drift_has_its_size_its_days_and_its_pixels(week):
    (found,) = drifts(stepped(week, factor=at(CHANNEL == 4, 1.02)))
    assert (found.grade, found.harm.error, place(found.harm), found.cause.subject) == (
        "hold",
        0.02,
        ("limb", 600, 0),
        "limb path",
    )
    assert found.what.startswith(f"since {day(-15)} the signal of the limb path has changed by +2.0% more than")
    assert (found.what[-7:], found.lasting) == ("192-255", Topic("drift", "limb"))
    assert found.cause.code == "drift"


@pytest.mark.parametrize("how", ["released", "decontamination", "outage", "later"])
def test_a_change_is_no_drift_across_a_release_a_decontamination_or_an_outage_or_after_the_delivered_days(week, how):
    stepped(week, since=8, until=14) if how == "later" else stepped(week)
    if how == "released":
        week.accepted_until = day(-10)
    events = {
        "decontamination": DatedEvent(day(-11), day(-11), how),
        "outage": DatedEvent(day(-10), day(0), "unavailable"),
    }
    week.with_keydata(dated_events=tuple(filter(None, [events.get(how)])))
    assert drifts(week) == ()


def test_running_means_show_no_drift():
    means = Week("bands", ("noise = 1e-9", "averaged_days = 30"))
    assert (len(drifts(stepped(Week("bands"), "sun"))), drifts(stepped(means, "sun"))) == (1, ())


@pytest.mark.parametrize(("turn_deg", "grade"), [(1.9, "hold"), (2.1, "warning")])
def test_a_drift_that_the_diffusers_seasons_could_give_only_warns(week, turn_deg, grade):
    turned = week.profile.path_angles("calibration").updated({"asm_angle": 30 + turn_deg})
    assert [found.grade for found in drifts(stepped(week, "calibration", angles=turned))] == [grade]


def earlier_days(week, mfactors):
    """Complete days of the year before, by their offsets."""
    other = Week()
    for offset, mfactor in mfactors.items():
        other.fit(offset)
        for path in week.profile.measured:
            other.measure(path, offset, mfactor)
    return [other.scanner_day(offset) for offset in mfactors]


@pytest.mark.parametrize(("wrong", "count"), [((-300,), 0), ((-300, -200), 3)])
def test_two_days_of_the_year_before_must_agree_on_a_drift(week, wrong, count):
    assert (
        len(drifts(week, earlier_days(week, {offset: 1 + 0.03 * (offset in wrong) for offset in (-300, -200, -100)})))
        == count
    )


def test_ice_that_leaves_its_course_warns_and_never_holds(week):
    found = drifts(
        stepped(week, factor=at(CHANNEL == 5, 1.05)), earlier_days(week, dict.fromkeys((-300, -200, -100), 1))
    )
    assert [(f.grade, f.harm.error, f.lasting, f.cause.code == "drift_or_ice") for f in found] == [
        ("warning", 0.05, None, True)
    ]


def test_the_ice_is_not_judged_so_soon_after_a_decontamination(week):
    stepped(week, factor=at(CHANNEL == 5, 1.05))
    week.fit(-27)
    for last, count in [(-100, 1), (-70, 0)]:
        events = (DatedEvent(day(n - 5), day(n), "decontamination") for n in (last, 50))
        week.with_keydata(dated_events=tuple(events))
        assert len(drifts(week)) == count


def test_the_film_that_the_fits_find_is_no_drift(week):
    """Its growth differs between the surfaces, and goes on between the fits."""
    scanner, nm = week.model.detector.scanner, week.profile.reference_nm
    path = scanner.path("limb", week.profile.path_angles("limb"))
    for offset in range(-27, 8):
        grown = nm + np.array([0.5, 0.2, 0, 0]) * (offset + 27)
        if offset <= 0:
            week.measure("limb", offset, np.minimum(path.throughput(nm) / path.throughput(grown), 5))
        if offset in week.fits:
            week.fit(offset, thickness_nm=grown)
        if offset >= -6:
            week[offset].thickness.thickness_nm[:] = grown
    assert [found for found in drifts(week) if found.harm.path == "limb"] == []


@pytest.mark.parametrize(("response", "count"), [(None, 0), (0.0, 1), (1.0, 0)])
def test_the_sun_may_explain_a_change_in_the_ultraviolet_unless_an_index_says_otherwise(response, count):
    week = Week("one mirror")
    change = np.where(week.profile.nominal_wavelength_nm < 268, 0.014, 0.0)
    days = np.array([week.profile.reference_day.toordinal(), day(-11).toordinal(), day(-10).toordinal()])
    if response is not None:
        week.sun = SolarResponse(
            SolarActivity(days, np.array([0, 0, 1])), week.profile.reference_day, response * change, 0
        )
    assert len(drifts(stepped(week, "sun", np.exp(change)))) == count


def at_1_au(week, share=1.0, level=1.0, scatter=0.0, paths=("calibration", "limb", "nadir")):
    for path in paths:
        state = week.profile.states_of(path)[0]
        for offset in range(-27, 1):
            time, then = week.observations[offset, path].time, week.model.references[state.id].time
            factor = distance_factor(time, then, state.distance_exponent) ** share * level
            week.measure(path, offset, np.exp(scatter * state.distance_exponent * (-1) ** offset) / factor)
        week[0].paths[path].residual[:] = factor
    return [found.harm.error for found in check_distance(week.evidence)]


@pytest.mark.parametrize(
    ("how", "is_found"),
    [
        ({}, True),
        ({"share": 0}, False),
        ({"share": 0, "level": 0.966}, False),
        ({"share": -1}, False),
        ({"paths": ("calibration", "limb")}, False),
        ({"level": 1.05}, True),
        ({"scatter": 0.002}, True),
        ({"scatter": 0.002, "level": 1.004}, True),
        ({"scatter": 0.002, "level": 1.008}, False),
    ],
)
def test_signals_at_1_au_follow_the_suns_distance_closely_or_have_its_size_too(week, how, is_found):
    week.measure("limb", (week.profile.reference_day - day(0)).days, 3.0)
    assert at_1_au(week, **how) == pytest.approx([0.034] * is_found, abs=0.002)


def test_a_path_that_takes_no_distance_factor_says_nothing_of_it():
    week = Week(
        "four paths",
        (
            'path = "calibration"\nsource = "sun"\ndistance_exponent = 2',
            'path = "calibration"\nsource = "sun"\ndistance_exponent = 0',
        ),
    )
    assert len(at_1_au(week)) == 1
    assert list(check_distance(Week("bands").evidence)) == []


def test_the_reference_that_is_blamed_is_that_of_the_paths_newest_state(week):
    week.measure("nadir", 0, state=60)
    assert [subject for *_, subject in disagreements(suspecting(week, "nadir"))] == ["state60_20030"]


@pytest.mark.parametrize("by_orbit", [False, True])
def test_a_drift_is_sought_within_the_newest_measurements_ice_cycle(week, by_orbit):
    def cleaned(offset):
        orbit = week.observations[offset, "limb"].orbit - 5
        dated = DatedEvent(day(offset - 1), day(offset - 1), "decontamination")
        week.with_keydata(**{"events": (Event(orbit, orbit, dated.kind),)} if by_orbit else {"dated_events": (dated,)})
        return len(drifts(week))

    stepped(week)
    assert (cleaned(-22), cleaned(0)) == (1, 0)


def test_a_drift_reaches_to_the_last_delivered_day_whatever_other_paths_lack(week):
    week.accepted_until = day(-25)
    week.drop("calibration", range(-25, 1))
    assert [place(found.harm) for found in drifts(stepped(week, factor=at(CHANNEL == 4, 1.02), until=7))] == [
        ("limb", 600, 7)
    ]


@pytest.mark.parametrize("offsets", [[0], range(-26, -10)])
def test_the_seasons_are_judged_between_the_two_ends_of_a_drift(week, offsets):
    turned = week.profile.path_angles("calibration").updated({"asm_angle": 33})
    stepped(week, "calibration")
    for offset in offsets:
        week.observations[offset, "calibration"] = replace(week.observations[offset, "calibration"], angles=turned)
    assert [found.grade for found in drifts(week)] == ["warning"]
