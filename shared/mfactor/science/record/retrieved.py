"""What a record fit has found, in the quantities that a scientist knows, and how much of each the record determines."""

from collections.abc import Iterator
from datetime import date
from typing import Literal

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.noise import Noise
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.instrument_model import InstrumentModel, Quantity, index_scales
from mfactor.science.model.epochs import Epochs
from mfactor.science.model.scales import SCALE_OF
from mfactor.science.record.problem import RecordProblem
from mfactor.science.record.report import Information, Misfit, PathNoise, RetrievedCurve, RetrievedNumber, Topic

# The report has no more points in a curve, and no more rows in an averaging kernel, than a picture can show.
CURVE_POINTS, KERNEL_COEFFICIENTS = 120, 60
INDEX_PARTS: tuple[Literal["n", "k"], ...] = ("n", "k")
# The changes over time are shown in the bins nearest to these wavelengths.
SHOWN_NM = (250.0, 350.0, 500.0, 900.0)


def curves(record: RecordProblem, posterior: Posterior, learned: InstrumentModel) -> Iterator[RetrievedCurve]:
    yield from _thicknesses(record, posterior, learned)
    yield from _spectra(record, posterior, learned.last_day)
    yield from _changes(record, posterior)


def numbers(record: RecordProblem, posterior: Posterior) -> Iterator[RetrievedNumber]:
    profile, tables, bins = record.profile, record.optical.tables, record.bins
    some_nm = bins.centre_nm[~bins.unchecked][:1]
    wanted: list[tuple[str, str, Quantity, str | None, float, float]] = [
        ("change of the oxide", "nm", "oxide_nm", None, 0.0, 1.0),
        ("linearity", "", "linearity", None, tables.linearity, 1.0),
    ]
    for surface, nm in profile.reference_thickness_nm.items():
        wanted.append((f"footprint on {surface}", "% of the film a degree", "footprint_per_deg", surface, 0.0, 100.0))
        wanted.append((f"{surface} on the reference day", "nm", "thickness_nm", surface, nm, 1.0))
    if profile.spectral_channels:
        wanted.append(
            (f"stray light at {some_nm[0]:.0f} nm", "% of the channel's mean", "stray_light", None, 0.0, 100.0)
        )
    # As the posterior is, its prior is widened by the larger scales that remain likely.
    likely = posterior.problem.sizes({name: posterior.rms_factor(name) for name in posterior.scales})
    prior_sizes = np.maximum(likely.state, posterior.gaussian.sizes.state)
    for name, unit, quantity, on, plain, factor in wanted:
        basis = factor * record.term_basis(quantity, on, 0.0, some_nm)
        value, sigma = _estimate(posterior, basis)
        prior_sigma = np.linalg.norm(basis * prior_sizes[: basis.size])
        yield RetrievedNumber(name, unit, plain + float(value[0]), float(sigma[0]), float(prior_sigma))


def information(posterior: Posterior) -> Iterator[Information]:
    """ATBD eq. 17, in units of each coefficient's prior."""
    gaussian, covariance = posterior.gaussian, posterior.problem.covariance
    names = [*posterior.problem.prior.effects, *covariance.names]
    for name in dict.fromkeys(names):
        root, scale = gaussian.joint_root(np.array(names) == name), posterior.hypothesis.get(SCALE_OF.get(name, name))
        kernel = np.eye(len(root[:KERNEL_COEFFICIENTS])) - root[:KERNEL_COEFFICIENTS] @ root[:KERNEL_COEFFICIENTS].T
        yield Information(name, len(root), len(root) - float(np.sum(root**2)), kernel, scale.factor if scale else 1.0)


def misfits(posterior: Posterior) -> Iterator[Misfit]:
    """What only the discrepancy takes up is a misfit too."""
    epochs = posterior.problem.epochs
    parts = (
        epochs.value,
        posterior.problem.optics(posterior.state),
        posterior.postfit_residual + posterior.added("discrepancy"),
    )
    for number, path in enumerate(epochs.paths):
        seen = np.flatnonzero(epochs.measured[:, number])
        seen = seen[np.argsort(epochs.days[seen])]
        yield Misfit(
            path, epochs.days[seen], *(np.where(epochs.present, p, np.nan)[:, seen, number].T.copy() for p in parts)
        )


def path_noise(epochs: Epochs, noise: Noise) -> dict[str, PathNoise]:
    outliers = np.sum(epochs.measured & (np.maximum(noise.variance_factor.max(axis=0), noise.level_factor) > 1), axis=0)
    return dict(
        zip(epochs.paths, map(PathNoise, noise.floor.tolist(), noise.jitter.tolist(), outliers.tolist()), strict=True)
    )


def _estimate(posterior: Posterior, basis: Floats) -> tuple[Floats, Floats]:
    """Of combinations of the state's first elements, a row each."""
    count = basis.shape[-1]
    return basis @ posterior.state[:count], np.sqrt(
        np.sum(basis @ posterior.covariance[:count, :count] * basis, axis=-1)
    )


def _thicknesses(record: RecordProblem, posterior: Posterior, learned: InstrumentModel) -> Iterator[RetrievedCurve]:
    days, films = learned.node_days, record.prior(learned.node_days).about(posterior.state).thickness_basis_nm
    for number, surface in enumerate(learned.surfaces):
        offset = record.term_basis("thickness_nm", surface, 0.0, record.bins.centre_nm[:1])
        sigma = _estimate(posterior, films[:, number] + np.pad(offset, ((0, 0), (0, films.shape[-1] - offset.size))))[1]
        best_nm, *others = (mode.thickness_nm[:, number] for mode in learned.modes)
        yield RetrievedCurve(
            "thickness",
            surface,
            "day",
            days,
            best_nm,
            np.hypot(sigma, np.abs([0 * best_nm, *(o - best_nm for o in others)]).max(axis=0)),
        )


def _spectra(record: RecordProblem, posterior: Posterior, last_day: date) -> Iterator[RetrievedCurve]:
    profile, age = record.profile, record.profile.decades(last_day)
    nm = np.geomspace(record.bins.centre_nm.min(), record.bins.centre_nm.max(), CURVE_POINTS)
    tables = record.model.instrument.table_optics(nm)
    for surface, materials in zip(profile.surfaces, tables.materials, strict=True):
        scales = index_scales(materials.contaminant, nm)
        plain = (materials.contaminant.real, -materials.contaminant.imag)
        for number, quantity in enumerate(INDEX_PARTS):
            value, sigma = _estimate(posterior, record.term_basis(quantity, surface, age, nm))
            index, sigma = plain[number] + scales[number] * np.expm1(value), scales[number] * np.exp(value) * sigma
            yield RetrievedCurve(quantity, surface, "wavelength", nm, np.maximum(index, 0.0), sigma)
    days = record.growth.node_days
    ages = [profile.decades(date.fromordinal(round(day))) for day in days]
    change = np.vstack(
        [record.term_basis("k", None, a, nm[:1]) - record.term_basis("k", None, 0.0, nm[:1]) for a in ages]
    )
    value, sigma = _estimate(posterior, change)
    yield RetrievedCurve("darkening", f"k at {nm[0]:.0f} nm", "day", days, np.expm1(value), np.exp(value) * sigma)
    polarisations: tuple[Quantity, ...] = ("mu2", "mu3")
    for plain_mu, mu in zip(tables.polarisation, polarisations, strict=False):
        for day in (profile.reference_day, last_day):
            value, sigma = _estimate(posterior, record.term_basis(mu, None, profile.decades(day), nm))
            yield RetrievedCurve("polarisation", f"{mu} on {day}", "wavelength", nm, plain_mu + value, sigma)


def _changes(record: RecordProblem, posterior: Posterior) -> Iterator[RetrievedCurve]:
    """Of the bench, the lamp and the Sun. The lamp's leaves its brightness out, and the Sun's its rotation."""
    epochs, covariance, bin_nm = posterior.problem.epochs, posterior.problem.covariance, record.bins.centre_nm
    nearest = np.abs(bin_nm - np.array(SHOWN_NM)[:, None]).argmin(axis=1)
    shown = np.unique(nearest) if bin_nm.size > len(SHOWN_NM) else np.arange(bin_nm.size)
    apertures = [record.profile.paths[path].aperture for path in epochs.paths]
    wanted: list[tuple[Topic, str, list[tuple[str, str]], Floats]] = [
        (
            "bench",
            f"{name} aperture, ",
            [("bench", ""), ("aperture", name)],
            1.0 * epochs.measured * (np.array(apertures) == name),
        )
        for name in dict.fromkeys(apertures)
    ]
    wanted += [
        ("lamp", "", [("lamp", "")], epochs.of_source("lamp")),
        ("sun", "", [("sun", "")], epochs.of_source("sun")),
    ]
    for topic, prefix, members, seen_by in wanted:
        seen = np.flatnonzero(seen_by.any(axis=1))
        seen = seen[np.argsort(epochs.days[seen])][:: seen.size // CURVE_POINTS + 1]
        if seen.size:
            places = [(members, epoch, int(seen_by[epoch].argmax())) for epoch in seen.tolist()]
            rows = np.array([covariance.rows(*place)[shown] for place in places])
            value = rows @ posterior.gaussian.estimates[0] + [covariance.mean_of(*place)[shown] for place in places]
            sigma = posterior.gaussian.effect_sigma(rows.reshape(value.size, -1)).reshape(value.shape)
            for nm, change, error in zip(bin_nm[shown], value.T, sigma.T, strict=True):
                yield RetrievedCurve(
                    topic, f"{prefix}{nm:.0f} nm", "day", epochs.days[seen], np.expm1(change), error.copy()
                )
