"""The commands' numbers against those of tests/atbd_reference, which follows docs/atbd.md.

The reference gets only the spectra, the profile and the tables, and for the record's fit the product's hypothesis,
noise and left-out days. It has no running estimate, so a delivery is checked from its own thicknesses and m-factors on.
"""

import json
from datetime import date, timedelta
from functools import cache, partial
from types import SimpleNamespace

import fastavro
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from atbd_reference import case, verdict
from atbd_reference.estimation import propagated
from atbd_reference.instrument import linear
from atbd_reference.mirrors import FOOTPRINT, log_throughput
from atbd_reference.priors import SCALES, Optics, Term
from atbd_reference.record import Record
from atbd_reference.scan import Scan, uncertainty_wavelengths
from atbd_reference.spectra import observe
from support import mfactor, only

# M is stored and delivered in single precision, to 6e-8. A residual or a prediction combines a few such values.
SINGLE = 3e-7
# A report has a harm to six decimals, which is this share of one of 1 %.
REPORTED = 1e-4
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
        config, before = ("--config", folder / "mfactor.toml"), case.MONDAY - timedelta(7)
        mfactor("run", folder / "measurements", *config, "--day", before, *home)
        (folder / "fit.json").write_text(mfactor("keydata", "fit", "--json", *home).stdout)
        # The model takes the stray light and the seasons out, which moves the m-factors beyond the content check.
        mfactor("redeliver", case.MONDAY, "--reason", "a model", *home, status=3)

    folder = once("atbd", build)
    earlier, delivery = only(folder / "home/deliveries"), only(folder / "home/held")
    return SimpleNamespace(
        days=results(folder.glob("home/results/scanner/*/*/*")),
        delivery=json.loads((delivery / "delivery.json").read_text()),
        files=[xr.load_dataset(path) for path in sorted(delivery.glob("nc/*"))],
        baseline=xr.load_dataset(sorted(earlier.glob("nc/*"))[6]),
        summary=json.loads((folder / "fit.json").read_text())["model"],
        report=fields(*folder.glob("home/keydata/fits/*/report.npz")),
        model=fields(folder / "home/keydata/instrument_model.npz")["model"],
    )


@pytest.fixture(scope="module")
def model(given, product):
    """The product's, in the reference's terms. The thicknesses `d` and each path's ageing are by node."""
    file, optics = product.model, Optics(given.instrument)
    optics.terms = []
    for term in file["terms"]:
        names = {"oxide_nm": "oxide", "footprint_per_deg": FOOTPRINT[term["angle_power"]], "thickness_nm": "delta"}
        name, surface = names.get(term["quantity"], term["quantity"]), term["surface"]
        optics.terms.append(Term((name, surface) if surface else name, term["modes"].T, None, term["age_power"]))
    (order,), ageing = file["modes"], {part["name"]: part["by_node"] for part in file["ageing"]}
    side = ageing["side aperture"]
    return SimpleNamespace(
        optics=optics,
        nodes=file["node_days"],
        z=order["coefficients"],
        d=order["thickness_nm"],
        d0=file["reference_nm"],
        ageing={"sun": side, "earth": ageing["front aperture"], "lamp": side + ageing["lamp"]},
        discrepancy=file["discrepancy"][0] / (0.002 * 300 / file["discrepancy_nm"][0]),
    )


def test_cleaning_gives_the_same_mfactors_and_noise(given, product):
    for day, observations in given.observations.items():
        for ours, theirs in zip(observations, product.days[day]["observations"], strict=True):
            assert_allclose(ours.mfactor, theirs["simple_mfactor"], rtol=SINGLE)
            assert_allclose(ours.nu[::16], 0.4 * theirs["cleaning"]["noise"], rtol=SINGLE)
    cleaned = [o["cleaning"] for day in product.days.values() for o in day["observations"]]
    assert sum(len(c["mended"]) for c in cleaned) == 1
    assert np.nanmax([c["drift_pixels"] for c in cleaned]) > 0.01


def test_the_files_have_the_same_residuals_and_correction(given, product, model):
    """The angles are known up to a path's last measurement."""
    instrument, nm, compared = given.instrument, given.instrument.wavelength, 0
    corrections = cache(partial(model.optics.corrections, model.z, nm))

    def change(path, day, angles, reference_angles, thickness):
        now, then = corrections(instrument.age(day)), corrections(0)
        reference = log_throughput(instrument, path, reference_angles, model.d0, nm, then)
        return np.exp(log_throughput(instrument, path, angles, thickness, nm, now) - reference)

    for file in product.files:
        day, d = date.fromisoformat(file.day), file.thickness.values
        for path in "sun", "earth":
            own = [m for m in given.measurements if m.path == path]
            if day <= own[-1].day:
                days, compared = [m.day.toordinal() for m in own], compared + 1
                angles = {n: linear(day.toordinal(), days, [m.angles[n] for m in own]) for n in own[0].angles}
                residual = 1 / (file.mfactor.sel(path=path) * change(path, day, angles, own[0].angles, d))  # eq. 25
                assert_allclose(residual, file.residual.sel(path=path), rtol=SINGLE)
        scan = [change("earth", day, *[{"scan_angle": deg}] * 2, d) for deg in file.incidence.values]
        assert_allclose(1 / (scan * file.residual.sel(path="earth").values), file.correction, rtol=SINGLE)  # eq. 26
    assert compared == 13


def test_the_delivery_has_the_same_content_check_and_grade(given, product):
    instrument, report = given.instrument, product.delivery
    for path, key in (("sun", "M_SUN"), ("earth", "M_EARTH")):
        baseline, *mfactors = (file.mfactor.sel(path=path).values for file in (product.baseline, *product.files))
        ratios = [channel["max_ratio"][key] for channel in report["check"]["channels"]]
        assert_allclose(verdict.content_check(instrument, np.array(mfactors), baseline), ratios, rtol=SINGLE)

    (finding,) = (finding for finding in report["findings"] if finding["check"] == "uncertainty")
    harms = []
    for path in "sun", "earth":
        ends = np.vstack([file.total_relative_uncertainty.sel(path=path)[[0, -1]] for file in product.files])
        sigma = np.array([np.interp(instrument.wavelength, uncertainty_wavelengths(instrument), row) for row in ends])
        own = [o for day in given.observations.values() for o in day if o.measurement.path == path]
        harms.append(verdict.harm(np.log1p(2 * sigma), verdict.log_limit(instrument, own)))
    error, limit = max(harms)
    assert_allclose([error, limit], [finding["harm"]["error"], finding["harm"]["limit"]], rtol=REPORTED)
    assert verdict.grade(error, limit, is_standing=True) == finding["grade"]


def test_the_record_has_the_same_optical_priors(given, model):
    """Most of them move a fit by less than its solver may."""

    def covariances(optics):
        found = {}
        for term in optics.terms:
            found[term.corrects, term.power] = found.get((term.corrects, term.power), 0) + term.modes @ term.modes.T
        return found

    ours, theirs = covariances(Optics(given.instrument)), covariances(model.optics)
    assert ours.keys() == theirs.keys()
    for key, covariance in ours.items():
        assert_allclose(covariance, theirs[key], rtol=0, atol=1e-12 * covariance.max())


def test_the_record_has_the_same_fit(given, product, model):
    instrument, summary, report = given.instrument, product.summary, product.report
    left_out = {date.fromisoformat(day["day"]) for day in summary["left_out"]}
    noise = {path: (found["floor"], found["jitter_factor"]) for path, found in summary["noise"].items()}
    record = Record(instrument, given.observations, given.references, left_out, noise)
    solution = record.fit({scale: summary["scales"][scale] for scale in [*SCALES, "roughness"]}, [22, 9, 5])
    covariance, curves = solution.widened(), [curve for curve in report["curves"] if curve["topic"] == "thickness"]

    assert summary["scales"]["stray light"] == 1
    assert max(log_odds for scale in SCALES for log_odds, _ in solution.alternatives(scale)) < 0.5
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
        if record.ages[point.epoch] in record.films.nodes[1:]:  # On the reference day it is 0, and so is its sigma.
            theirs = linear(record.ages[point.epoch], record.films.nodes, model.ageing[point.path])
            assert_allclose((ours - theirs) / its_sigma, 0, atol=RECORD_SIGMAS)

    last = given.observations[date(2011, 3, 19)][1].measurement
    g, sigma_g = record.across_the_scan(solution, covariance, "earth", last)
    scan = Scan(
        instrument, model.optics, "earth", instrument.age(last.day), last.angles, given.references["earth"].angles
    )
    their_g = scan.g(model.z, linear(last.day.toordinal(), model.nodes, model.d))
    assert_allclose((g - their_g) / sigma_g, 0, atol=RECORD_SIGMAS)
    lasting = "level of the reference", "variation of the Sun"
    budget = [part for cause, part in report["budget"]["by_cause"].items() if cause not in lasting]
    assert_allclose(sigma_g[-1], np.linalg.norm(budget, axis=0), rtol=RECORD_SHARE)
