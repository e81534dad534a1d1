"""The commands' numbers against those of tests/atbd_reference, which follows docs/atbd.md.

Without an instrument model, the reference gets only the spectra, the profile and the tables. The record's fit also gets
the product's hypothesis, noise and left-out days. A day's fit with a model gets the product's model.
"""

import json
from datetime import date
from types import SimpleNamespace

import fastavro
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from atbd_reference import case, verdict
from atbd_reference.day import Model, fit_day
from atbd_reference.estimation import propagated
from atbd_reference.priors import Optics, Term
from atbd_reference.record import RECORD_SCALES, Record
from atbd_reference.scan import Scan, uncertainty_wavelengths
from atbd_reference.spectra import observe
from atbd_reference.timeline import Path, Thicknesses, linear
from support import mfactor, only

# M is stored and delivered in single precision, to 6e-8. A residual or a prediction combines a few such values.
SINGLE = 3e-7
# In a day's fit, both solvers take the same steps up to the same stopping rule. So only that rounding is left, beside a
# noise and a jitter of 1e-3. This bounds a thickness in sigmas, and an uncertainty or a chi-square relatively.
DAY = 1e-4
# The product comes to a record's minimum by another way, and stops within 0.3 of its J: that is 0.55 sigma. Its last
# step is taken to leave a tenth of that, and what depends on the Jacobian alone to move by 1 % at most.
RECORD_COST, RECORD_SIGMAS, RECORD_SHARE = 0.3, 0.055, 0.01


def stored(value):
    """An Avro record, with its arrays as NumPy's."""
    if isinstance(value, dict) and "dtype" in value:
        return np.frombuffer(value["data"], value["dtype"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: stored(part) for key, part in value.items()}
    return list(map(stored, value)) if isinstance(value, list) else value


def results(paths):
    found = {}
    for path in sorted(paths):
        with path.open("rb") as file:
            result = stored(next(fastavro.reader(file)))
        found[result["day"]] = result
    return found


def fields(path):
    """Of an instrument model, or of a fit's report."""
    with np.load(path) as file:
        content = json.loads(file["content.json"], object_hook=lambda x: file[x["array"]] if "array" in x else x)
    return content["fields"]


@pytest.fixture(scope="module")
def given():
    instrument = case.invented_instrument()
    measurements = list(case.invented_record(instrument))
    references, observations = {m.path: m for m in measurements if m.day == instrument.t0}, {}
    for m in measurements:
        observations.setdefault(m.day, []).append(observe(instrument, m, references[m.path]))
    return SimpleNamespace(
        instrument=instrument, measurements=measurements, references=references, observations=observations
    )


@pytest.fixture(scope="module")
def product(once, given):
    def build(folder):
        case.write(folder, given.instrument, given.measurements)
        home = "--home", folder / "home"
        # The films are not those of the table, so this delivery is held.
        mfactor(
            "run", folder / "measurements", "--config", folder / "mfactor.toml", "--day", case.MONDAY, *home, status=3
        )
        (folder / "without model").write_text("\n".join(p.name for p in folder.glob("home/results/scanner/*/*/*")))
        (folder / "fit.json").write_text(mfactor("keydata", "fit", "--json", *home).stdout)
        mfactor("redeliver", case.MONDAY, "--reason", "a model", *home)

    folder = once("atbd", build)
    days, first = list(folder.glob("home/results/scanner/*/*/*")), (folder / "without model").read_text().split()
    held = only(folder / "home/held")
    return SimpleNamespace(
        days=results(path for path in days if path.name in first),
        days_with_model=results(path for path in days if path.name not in first),
        delivery=json.loads((held / "delivery.json").read_text()),
        files=[xr.load_dataset(path) for path in sorted(held.glob("nc/*"))],
        summary=json.loads((folder / "fit.json").read_text())["model"],
        report=fields(*folder.glob("home/keydata/fits/*/report.npz")),
        model=fields(folder / "home/keydata/instrument_model.npz")["model"],
    )


@pytest.fixture(scope="module")
def fits(given):
    complete = {day: found for day, found in given.observations.items() if len(found) == 3}
    return {day: fit_day(given.instrument, found, given.references) for day, found in complete.items()}


@pytest.fixture(scope="module")
def model(given, product):
    """The product's, as the reference holds one."""
    file, optics = product.model, Optics(given.instrument, is_record=True)
    names, optics.terms = {"oxide_nm": "oxide", "footprint_per_deg": "footprint", "thickness_nm": "delta"}, []
    for term in file["terms"]:
        name, surface = names.get(term["quantity"], term["quantity"]), term["surface"]
        optics.terms.append(Term((name, surface) if surface else name, term["modes"].T, None, term["age_power"]))
    (order,), (diffuser,), ageing = file["modes"], file["seasons"], {a["name"]: a["by_node"] for a in file["ageing"]}
    side = ageing["side aperture"]
    by_path = {"sun": side, "earth": ageing["front aperture"], "lamp": side + ageing["lamp"]}

    def seasons(measurement):
        if measurement.path != diffuser["path"]:
            return 0, 0
        at = measurement.angles[diffuser["angle"]], diffuser["angle_deg"]
        return linear(*at, diffuser["angle_modes"].T) @ diffuser["spectra"], linear(*at, diffuser["sigma"])

    return Model(
        optics, file["node_days"], order["coefficients"], file["coefficient_root"], order["thickness_nm"],
        file["thickness_root"], file["thickness_sigma_nm"], by_path, file["ageing"][0]["wavelength_nm"],
        file["noise_floor"], file["discrepancy"][0] / (0.002 * 300 / file["discrepancy_nm"][0]), seasons,
    )  # fmt: skip


def assert_same_fit(ours, theirs):
    """On the reference day, chi-square and some uncertainties are zero but for rounding."""
    assert_allclose((ours.thickness - theirs["thickness_nm"]) / ours.sigma, 0, atol=DAY)
    assert_allclose(ours.sigma, theirs["uncertainty_nm"], rtol=DAY)
    assert_allclose(ours.solution.chi_square, theirs["reduced_chi_square"], rtol=DAY, atol=1e-12)
    for path, sigma in theirs["attribution"]["scan_uncertainty"].items():
        assert_allclose(ours.scan_uncertainty[path], sigma, rtol=DAY, atol=1e-12)


def test_cleaning_gives_the_same_mfactors_and_noise(given, product):
    for day, observations in given.observations.items():
        for ours, theirs in zip(observations, product.days[day]["observations"], strict=True):
            assert_allclose(ours.mfactor, theirs["simple_mfactor"], rtol=SINGLE)
            assert_allclose(ours.nu[::16], 0.4 * theirs["cleaning"]["noise"], rtol=SINGLE)
    cleaned = [o["cleaning"] for day in product.days.values() for o in day["observations"]]
    assert sum(len(c["mended"]) for c in cleaned) == 1
    assert np.nanmax([c["drift_pixels"] for c in cleaned]) > 0.01


def test_each_day_has_the_same_fit_without_a_model(product, fits):
    assert fits.keys() == {day for day, result in product.days.items() if result["fit"]}
    for day, fit in fits.items():
        assert_same_fit(fit, product.days[day]["fit"])
    for scale in ("flaws", "loss", "diffuser"):
        assert len({fit.solution.hypothesis[scale] for fit in fits.values()}) > 1


def test_the_delivery_has_the_same_numbers_and_verdict(given, product, fits):
    instrument, report = given.instrument, product.delivery
    films, times = Thicknesses(instrument, fits), (case.MONDAY - instrument.t0).days + np.arange(-6, 8)
    for t, day in zip(times, report["days"], strict=True):
        assert_allclose((films.at(t) - list(day["thickness_nm"].values())) / films.sigma(t), 0, atol=DAY)
        assert_allclose(films.sigma(t), list(day["uncertainty_nm"].values()), rtol=DAY)
    assert {day["sources"]["M_EARTH"] for day in report["days"]} == {"meas.", "interp.", "pred."}

    paths = {}
    for name, key in (("sun", "M_SUN"), ("earth", "M_EARTH")):
        found = [o for day in given.observations.values() for o in day if o.measurement.path == name]
        path = Path(instrument, found, films)
        baseline, *days = path.days(np.append(times[0] - 1, times))
        mfactors, paths[name] = np.array([day.mfactor for day in days]), (path, days)
        assert_allclose(mfactors, [file.mfactor.sel(path=name) for file in product.files], rtol=SINGLE)
        assert_allclose(
            [d.residual for d in days], [file.residual.sel(path=name) for file in product.files], rtol=SINGLE
        )
        ratios = [channel["max_ratio"][key] for channel in report["check"]["channels"]]
        assert_allclose(verdict.content_check(instrument, mfactors, baseline.mfactor), ratios, rtol=SINGLE)

    (earth, days), nm, sigmas = paths["earth"], uncertainty_wavelengths(instrument), []
    for t, day, file in zip(times, days, product.files, strict=True):
        corrections = [earth.correction(t, day, {"scan_angle": deg}) for deg in file.incidence.values]
        assert_allclose(corrections, file.correction, rtol=SINGLE)
        sigmas.append([np.interp(instrument.wavelength, nm, row) for row in earth.uncertainty(t, day)])
        assert_allclose(sigmas[-1], (file.correction_absolute_uncertainty / file.correction)[::5], rtol=DAY)

    (finding,) = (finding for finding in report["findings"] if finding["check"] == "uncertainty")
    at_the_ends = np.log1p(2 * np.array(sigmas)[:, [0, -1]])
    error, limit = verdict.harm(at_the_ends, verdict.log_limit(instrument, earth.observations))
    assert_allclose([error, limit], [finding["harm"]["error"], finding["harm"]["limit"]], rtol=DAY)
    assert verdict.grade(error, limit, is_standing=True) == finding["grade"]


def test_the_record_has_the_same_optical_priors(given, model):
    """Most of them move a fit by less than its solver may."""

    def covariances(optics):
        found = {}
        for term in optics.terms:
            found[term.corrects, term.power] = found.get((term.corrects, term.power), 0) + term.modes @ term.modes.T
        return found

    ours, theirs = covariances(Optics(given.instrument, is_record=True)), covariances(model.optics)
    assert ours.keys() == theirs.keys()
    for key, covariance in ours.items():
        assert_allclose(covariance, theirs[key], rtol=0, atol=1e-12 * covariance.max())


def test_the_record_has_the_same_fit(given, product, model):
    instrument, summary, report = given.instrument, product.summary, product.report
    left_out = {date.fromisoformat(day["day"]) for day in summary["left_out"]}
    noise = {path: (found["floor"], found["jitter_factor"]) for path, found in summary["noise"].items()}
    record = Record(instrument, given.observations, given.references, left_out, noise)
    solution = record.fit({scale: summary["scales"][scale] for scale in [*RECORD_SCALES, "roughness"]}, [22, 9, 5])
    covariance, curves = solution.widened(), [curve for curve in report["curves"] if curve["topic"] == "thickness"]

    assert summary["scales"]["stray light"] == 1
    assert max(log_odds for scale in RECORD_SCALES for log_odds, _ in solution.alternatives(scale)) < 0.5
    assert_allclose(solution.cost, report["reduced_chi_square"] * len(solution.problem.y), atol=RECORD_COST)
    assert_allclose(record.films.nodes * 3652.5 + instrument.t0.toordinal(), model.nodes, rtol=1e-12)
    value, sigma = (np.column_stack([curve[key] for curve in curves]) for key in ("value", "sigma"))
    assert_allclose((record.thickness_with_delta(solution.z[None])[0] - value) / sigma, 0, atol=RECORD_SIGMAS)
    variance = propagated(record.thickness_with_delta, solution.z, covariance)
    assert_allclose(np.sqrt(variance), sigma.ravel(), rtol=RECORD_SHARE)
    assert_allclose(solution.rms_factor("discrepancy"), model.discrepancy, rtol=RECORD_SHARE)

    ours = record.degrees_of_freedom(solution)
    theirs = {effect["effect"]: effect["degrees_of_freedom"] for effect in summary["determined"]}
    theirs["thicknesses"] = theirs.pop("thickness") + theirs.pop("thickness changes")
    theirs["optics"] = sum(theirs.pop(name) for name in theirs.keys() - ours.keys())
    assert dict(ours) == pytest.approx(theirs, rel=RECORD_SHARE)

    estimate, sigma = record.ageing(solution)
    for point, ours, its_sigma in zip(record.points, estimate, sigma, strict=True):
        if record.ages[point.epoch] in record.films.nodes:
            theirs = linear(record.ages[point.epoch], record.films.nodes, model.ageing[point.path])
            assert_allclose((ours - theirs) / its_sigma, 0, atol=RECORD_SIGMAS)

    last = given.observations[date(2011, 3, 19)][1].measurement
    g, sigma_g = record.across_the_scan(solution, covariance, "earth", last)
    scan = Scan(
        instrument, model.optics, "earth", instrument.age(last.day), last.angles, given.references["earth"].angles
    )
    their_g = scan.g(model.z, linear(last.day.toordinal(), model.nodes, model.d))
    assert_allclose((g - their_g) / sigma_g, 0, atol=RECORD_SIGMAS)
    budget = [part for cause, part in report["budget"]["by_cause"].items() if not cause.endswith("the day")]
    assert_allclose(sigma_g[-1], np.linalg.norm(budget, axis=0), rtol=RECORD_SHARE)


def test_each_day_has_the_same_fit_with_the_model(given, product, model):
    theirs = {day: result["fit"] for day, result in product.days_with_model.items() if result["fit"]}
    del theirs[given.instrument.t0]  # Its M is 1, which single precision keeps whatever the seasons are.
    assert len(theirs) >= 5
    for day, fit in theirs.items():
        assert_same_fit(fit_day(given.instrument, given.observations[day], given.references, model), fit)
