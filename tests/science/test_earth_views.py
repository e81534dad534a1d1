"""Earth views in the record's fit, on radiometers whose film has flaws across the scan."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from life_earth import TARGET, flawed_life
from measures import rms
from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import load_settings
from mfactor.science import constants as const
from mfactor.science.delivery.response import Response
from mfactor.science.instrument.instrument_model import corrected_optics
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.model.changes import Change
from mfactor.science.model.forward import ForwardModel, OpticalModel, Ray
from mfactor.science.model.scan import ScanCorrection, Viewing
from mfactor.science.model.scene import Contrasts, rays_of
from mfactor.science.model.terms import optical_terms
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.science.observe.targets import targets_of
from mfactor.science.record.fit import fit_record
from mfactor.science.record.problem import CoveredBase
from mfactor.simulation.earth import EarthSimulator
from miniature import profile_text
from tracked import Mission, small_simulator, span


class Record:
    """With the monitoring of every fourth day and Earth views on every third."""

    def __init__(self, home, seed=2, target=TARGET, weeks=156):
        life = flawed_life(home, seed, target, weeks, flaw="layered_film")
        self.simulator, self.profile, (self.last,) = life.simulator, life.profile, life.days
        self.instrument, self.days = load_instrument(load_settings(home)), span(self.profile.reference_day, self.last)
        self.measured = {
            day: own
            for n, day in enumerate(self.days)
            if (own := [self.simulator.measure(s, day) for s in self.simulator.states_on(day) if s.id > 1 or not n % 4])
        }
        references = {m.state: m for own in list(self.measured.values())[::-1] for m in own}
        self.model = ScannerModel(self.instrument, references)
        self.bins = Bins.of(self.model)

    @cache  # noqa: B019
    def views(self, first=0, **scene):
        return list(map(EarthSimulator(self.simulator, self.profile.targets[0], **scene).views, self.days[first::3]))

    def target(self, views, breaks=()):
        (target,) = targets_of(views, self.instrument, self.bins, breaks)
        return target

    def fit(self, views):
        """The fit, and the error and the 1 sigma of 70° over 20° on the last day."""
        fit = fit_record(list(self.measured), self.measured.get, self.model, FitOptions(), Priors(), views=views)
        learned, nm, ends = fit.model, self.profile.nominal_wavelength_nm, self.profile.scan("earth", 2)
        optical = OpticalModel.of(
            self.profile.with_reference(learned.reference_nm), self.instrument.table_optics(nm), learned.terms, nm
        )
        viewing = {"sun": Viewing(*[self.profile.path_angles("sun")] * 2)}
        scan = ScanCorrection(optical, [Ray("earth", at, 0.0) for at in ends], viewing, self.profile.decades(self.last))
        here = scan.linear(learned.modes[0].coefficients, learned.modes[0].thickness_nm[-1])
        root = here.by_coefficients @ learned.coefficient_root + here.by_thickness @ learned.thickness_root[-1]
        near, far = (self.simulator.correction("earth", self.last, at) for at in ends)
        return fit, np.diff(here.value, axis=0)[0] - np.log(far / near), np.linalg.norm(root[1] - root[0], axis=-1)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return Record(tmp_path_factory.mktemp("earth") / "home")


@pytest.fixture(scope="module")
def fitted(record):
    return record.fit(record.views())


@pytest.fixture(scope="module")
def blind(record):
    return record.fit([])


def test_they_measure_the_correction_across_the_scan(fitted, blind):
    (fit, error, sigma), (_, without, wider) = fitted, blind
    assert rms(error) < rms(without) / 3
    assert rms(error / sigma) < 2
    assert rms(sigma) < rms(wider) / 3
    (trend,) = fit.earth
    assert np.ptp(trend.corrected[:, 0]) < np.ptp(trend.uncorrected[:, 0]) / 10


def test_they_find_the_base_of_a_layered_film_even_if_it_is_most_of_the_film(tmp_path):
    record = Record(tmp_path / "home", 9504, weeks=260)
    nm, true = record.profile.nominal_wavelength_nm, record.simulator.truth.unknown_flaw.further
    fit, error, _ = record.fit(record.views())
    (mirror, _) = fit.model.optics(record.instrument.table_optics(nm), 0.5).materials
    assert rms(error) < 0.0025
    assert mirror.base.thickness_nm == pytest.approx(true.base_nm, rel=0.25)
    assert mirror.base.index[0].imag / mirror.contaminant[0].imag == pytest.approx(true.k_scale, rel=0.4)


def test_a_base_never_ends_at_the_top_of_the_film(tmp_path):
    """Left free, this graded film's would, and four weeks later the correction would be 2 % off."""
    life = flawed_life(tmp_path / "home", 9906)
    instrument, days = (
        load_instrument(load_settings(tmp_path / "home")),
        span(life.profile.reference_day, life.days[0])[:-28],
    )
    measured = {day: own for day in days if (own := life.measured(day)[:-1])}
    model = ScannerModel(instrument, {m.state: m for own in list(measured.values())[::-1] for m in own})
    views = [life.measured(day)[-1] for day in days]
    learned = fit_record(list(measured), measured.get, model, FitOptions(), Priors(), views=views).model
    mirror, _ = learned.optics(instrument.table_optics(life.profile.nominal_wavelength_nm), 0.5).materials
    assert mirror.base.thickness_nm < 0.9 * learned.modes[0].thickness_nm[-1, 0]


def test_a_scene_that_brightens_changes_nothing_but_its_own_trend(record, fitted):
    fit, error, _ = record.fit(record.views(brightening=0.01))
    assert error == pytest.approx(fitted[1], abs=1e-5)
    assert fit.model.ageing[0].by_node == pytest.approx(fitted[0].model.ageing[0].by_node, abs=1e-5)
    assert fit.earth[0].corrected - fitted[0].earth[0].corrected == pytest.approx(0.01, abs=1e-4)


def test_the_uncertainty_says_that_one_year_cannot_tell_the_seasons_from_a_drift(record, fitted):
    _, error, sigma = record.fit(record.views(-400))
    assert rms(sigma) > 2 * rms(fitted[2])
    assert rms(error / sigma) < 2


def test_a_polarisation_that_is_not_given_is_not_taken_for_none(record):
    pulls = [
        np.divide(*record.fit([replace(own, q=q) for own in record.views()])[1:]) for q in (None, np.zeros((6, 8)))
    ]
    assert rms(pulls[0]) < 2 < rms(pulls[1])


def test_a_target_that_only_judges_stays_out_of_the_fit(tmp_path):
    record = Record(tmp_path / "home", target=TARGET + "judges_only = true\n")
    (fit, error, _), (_, without, _) = record.fit(record.views()), record.fit([])
    assert np.array_equal(error, without)
    assert (fit.earth[0].is_fitted, fit.earth[0].scan_deg.tolist()) == (False, pytest.approx([20, 30, 40, 50, 60, 70]))


def noise_of(record, views, changes=(), breaks=()):
    """What is left of the views once the true instrument is taken out, which should have a variance of 1."""
    simulator, nominal = record.simulator, record.profile.path_angles("earth")

    def without_instrument(own):
        rows = zip(own.scan_deg, own.q, strict=True)
        return own.signal / [simulator.response("earth", own.time.date(), nominal.at([deg]), q) for deg, q in rows]

    target = record.target([replace(own, signal=without_instrument(own)) for own in views], breaks)
    contrasts = Contrasts.of(target, changes)
    return rms(contrasts.whitened(target.value)), contrasts


def test_the_scene_is_integrated_out_also_where_days_lack_angles_and_rows_are_spoilt(record):
    random, views = np.random.default_rng(1), []
    for own in record.views():
        kept, spoilt = random.random(6) < 0.8, np.where(random.random((6, 1)) < 0.01, 1.3, 1.0)
        views.append(replace(own, scan_deg=own.scan_deg[kept], signal=(own.signal * spoilt)[kept], q=own.q[kept]))
    (whole, sound), (noise, contrasts) = noise_of(record, record.views()), noise_of(record, views)
    assert (whole, noise) == pytest.approx((1, 1), abs=0.35)
    assert np.abs(contrasts.columns).max() > np.abs(sound.columns).max() / 1.5


def test_a_volcano_is_left_out_and_a_new_cloud_filter_is_a_source_change(record):
    day, tilt = record.days[500], np.linspace(1, 1.03, 6)[:, None]

    def changed(days):
        return [
            replace(v, signal=v.signal * tilt) if 0 <= (v.time.date() - day).days < days else v for v in record.views()
        ]

    noise, contrasts = noise_of(record, changed(40))
    assert (noise, contrasts.outliers > 0) == (pytest.approx(1, abs=0.35), True)
    assert noise_of(record, changed(999))[0] > 3
    assert noise_of(record, changed(999), [Change("source", day.toordinal(), 4)], [day])[0] == pytest.approx(
        1, abs=0.35
    )


def test_a_column_of_q_that_is_empty_is_not_given(record):
    assert record.target(record.views()).unknown == ("u",)
    assert record.target([replace(own, q=np.nan * own.q) for own in record.views()]).unknown == ("q", "u")


def test_days_that_are_declared_unavailable_do_not_count(record):
    event = DatedEvent(record.days[0] + timedelta(days=300), date.max, "unavailable", 4)
    (target,) = targets_of(record.views(), record.instrument.with_events([event]), record.bins, ())
    assert target.count.sum() == 100 * 6


@pytest.mark.parametrize("film_nm", [1.0, 20.0], ids=["within its base", "beyond it"])
def test_all_forms_of_the_optics_agree_on_the_terms_that_earth_views_add(record, film_nm):
    profile, nm, thickness_nm = record.profile, record.profile.nominal_wavelength_nm, np.array([film_nm, 5.0])
    terms = optical_terms(record.instrument, Priors(footprint_bend=0.1), True)
    terms = [own for own in terms if own.angle_power or own.quantity in ("n", "k", "base_n", "base_k", "base_nm")]
    optical = OpticalModel.of(profile, tables := record.instrument.table_optics(nm), terms, nm)
    coefficients, ray = (
        0.5 * np.random.default_rng(1).normal(size=len(optical.modes)),
        rays_of(record.target(record.views()), profile)[-1],
    )
    optics, path = corrected_optics(tables, profile.surfaces, terms, coefficients, ray.age), profile.paths["earth"]
    forward, films = ForwardModel(optical, [ray]), dict(zip(profile.surfaces, thickness_nm, strict=True))
    found = forward.linearised(coefficients, thickness_nm[None])
    row = Response(path, optics, tuple(films.items())).at(ray.angles.by_name)
    bench = np.vstack([np.ones(nm.size), optics.polarisation])
    assert np.exp(found.value[0]) == pytest.approx(row[0] + ray.q * row[1], rel=1e-12)
    assert np.einsum("iw,wij->jw", bench, path.matrix(optics, ray.angles.by_name, films)) == pytest.approx(
        row, abs=1e-12
    )
    assert Scanner(record.instrument, optics).path("earth", ray.angles).throughput(thickness_nm) == pytest.approx(
        row[0]
    )
    plain = Response(path, tables, tuple(films.items())).at(ray.angles.by_name)
    assert np.abs(row[0] / plain[0] - 1).max() > 1e-3
    step = 1e-6 * coefficients[::-1]
    change = forward.value(coefficients + step, thickness_nm[None]) - found.value
    assert change[0] == pytest.approx((found.by_terms[0][:, optical.term_of] * optical.modes.T) @ step, rel=1e-4)
    change = forward.value(coefficients, thickness_nm[None] + 1e-6) - found.value
    assert change[0] == pytest.approx(1e-6 * found.by_thickness[0].sum(axis=1), rel=1e-4)


def test_two_targets_of_a_spectrometer_of_which_one_has_a_single_view_a_day(tmp_path):
    """SCIAMACHY's nadir mirror is turned by 90 degrees, and a desert is seen at another angle on each overpass."""
    targets = "".join(f'[[states]]\nid = {n}\nname = "target {n}"\npath = "nadir"\nsource = "earth"\n' for n in (1, 2))
    simulator = small_simulator(tmp_path, 1, profile_text() + targets)
    mission, first = Mission(simulator), simulator.truth.instrument.profile.reference_day
    globe, desert = (EarthSimulator(simulator, own, 5) for own in mission.profile.targets)
    views = []
    for number, day in enumerate(span(first, first + timedelta(days=1100))[::7]):
        own, one = desert.views(day), [2 * number % 5]
        views += [globe.views(day), replace(own, scan_deg=own.scan_deg[one], signal=own.signal[one], q=own.q[one])]
    days = span(first, day)[::60]
    fit = fit_record(days, mission.measurements, mission.model, FitOptions(), Priors(), views=views)
    globe, desert = fit.earth
    assert (globe.name, desert.name, desert.scan_deg.tolist()) == (
        "target 1",
        "target 2",
        pytest.approx([29, 37, 45, 53, 61]),
    )
    assert rms(np.ptp(globe.corrected, axis=0)) < min(0.001, rms(np.ptp(globe.uncorrected, axis=0)) / 3)
    assert fit.reduced_chi_square < 1.5


@pytest.mark.parametrize(("depth", "slope"), [(-1e-17, 0), (1e-17, 0), (0.01, 1 / const.DEEPEST_BASE_SLACK)])
def test_rounding_does_not_decide_whether_the_bound_of_a_base_acts(depth, slope):
    _, jacobian = CoveredBase(np.ones(1), 0.0).linearised(np.array([depth]))
    assert jacobian.item() == slope
