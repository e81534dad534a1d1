"""The diffuser's seasons in every pixel.

The record fit has their broad shape in its bins. What is finer, and what lies beyond the bins, comes from a regression
of the pixels' postfit residuals on the Sun's angle. Its sizes and its length are those of the largest evidence.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.execution import in_halves
from mfactor.science import constants as const
from mfactor.science.inference.posterior import Posterior
from mfactor.science.inference.smoother import filled, without_spikes
from mfactor.science.instrument.instrument_model import DiffuserSeasons, InstrumentModel
from mfactor.science.model.effects import ageing_covariance, diffuser_covariance
from mfactor.science.model.epochs import Epochs
from mfactor.science.model.kernels import modes_of, pinned
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.normal_points import Spectrum
from mfactor.science.record.residuals import PixelResiduals
from mfactor.science.spectra.preprocess import BROAD_PIXELS, smooth
from mfactor.science.statistics import TINY_VARIANCE, medians, robust_sigma

# The table reaches this far beyond the angles that were seen.
MARGIN_DEG, ANGLE_POINTS = 1.5, 49
# So many pixels of a channel choose its process.
SAMPLE_PIXELS = 64
# A pixel helps to choose the process if this share of the epochs has it.
WHOLE_SHARE = 0.9
# Modes below this share of the largest are left out.
SMALLEST_PROCESS_MODE = 0.01
# The size of a constant that has no prior.
FREE_LEVEL = 1e3
# Of the table's singular vectors, those are kept whose rms is at least this.
SMALLEST_SEASON = 5e-6


def seasons_in_bins(posterior: Posterior, model: ScannerModel, bins: Bins) -> Iterator[DiffuserSeasons]:
    """Each with a spectrum for every angle of its table."""
    epochs = posterior.problem.epochs
    for number, path in enumerate(epochs.paths):
        if angle := epochs.profile.paths[path].diffuser_angle:
            seen_deg, reference = _angles_deg(epochs, number, angle)
            both = np.r_[seen_deg, reference]
            grid = np.linspace(both.min() - MARGIN_DEG, both.max() + MARGIN_DEG, ANGLE_POINTS)
            binned, sigma = _in_bins(posterior, number, seen_deg, reference, grid)
            yield DiffuserSeasons(path, angle, grid, np.eye(grid.size), _to_pixels(binned, bins, model), sigma)


def with_fine_seasons(learned: InstrumentModel, residuals: PixelResiduals, model: ScannerModel) -> InstrumentModel:
    """From those of `seasons_in_bins`."""
    seasons = []
    for binned in learned.seasons:
        table = binned.spectra + _regressed(residuals, binned, model)
        left, sizes, right = np.linalg.svd(table, full_matrices=False)
        kept = max(np.count_nonzero(sizes / np.sqrt(table.size) > SMALLEST_SEASON), 1)
        seasons.append(replace(binned, angle_modes=(left * sizes).T[:kept], spectra=right[:kept]))
    return replace(learned, seasons=tuple(seasons))


def _angles_deg(epochs: Epochs, number: int, angle: str) -> Floats:
    """Those of a path's measurements, and those of their references."""
    return np.array(epochs.angle_deg(epochs.paths[number], angle))[:, epochs.measured[:, number]]


def _in_bins(
    posterior: Posterior, number: int, seen_deg: Floats, reference: Floats, grid: Floats
) -> tuple[Floats, Floats]:
    """The fitted effect at the angles of the grid, by bin, and its rms uncertainty."""
    covariance, gaussian, epochs = posterior.problem.covariance, posterior.gaussian, posterior.problem.epochs
    origin = np.full(grid.size, reference[-1])
    prior = diffuser_covariance(np.r_[grid, seen_deg], np.r_[origin, reference])
    variance, mean = np.diag(prior)[: grid.size].copy(), np.zeros((grid.size, len(epochs.value)))
    scale = posterior.hypothesis["diffuser"].factor
    for effect, span in zip(covariance.effects, covariance.spans, strict=True):
        if (effect.name, effect.part, effect.detail) == ("diffuser", epochs.paths[number], ""):
            # The effect's modes over the epochs go on to other angles by Nyström's formula.
            course = effect.weights[epochs.measured[:, number], number]
            on_grid = prior[: grid.size, grid.size :] @ course / np.sum(course**2, axis=0)
            mean = on_grid @ gaussian.estimates[0][span].reshape(course.shape[1], -1) @ effect.modes
            root = gaussian.effect_root(np.eye(len(covariance.design.modes))[span])
            root = (
                root.reshape(course.shape[1], len(effect.modes), -1)
                * np.sqrt(np.mean(effect.modes**2, axis=1))[:, None]
            )
            unseen = np.maximum(variance - np.sum(on_grid**2, axis=1), 0.0) * scale**2
            return mean, np.sqrt(
                unseen + np.einsum("aj,jk,ak->a", on_grid, np.einsum("jmr,kmr->jk", root, root), on_grid)
            )
    return mean, np.sqrt(variance)


def _to_pixels(binned: Floats, bins: Bins, model: ScannerModel) -> Floats:
    order = np.argsort(bins.centre_nm)
    return np.array([np.interp(model.wavelength_nm, bins.centre_nm[order], row[order]) for row in binned])


def _path_difference(residuals: PixelResiduals, number: int) -> tuple[Spectrum, Floats]:
    """By epoch and pixel, what all else leaves of the path, less that of the other sunlit paths. NaN if unknown.

    With it comes the weight of each epoch.
    """
    epochs, profile = residuals.epochs, residuals.epochs.profile
    plain = np.array([not profile.paths[path].diffuser_angle for path in epochs.paths]) * epochs.of_source("sun")
    measured = np.flatnonzero(epochs.measured[:, number]).tolist()
    has_companions = plain[measured].any(axis=1).mean() >= const.COMPANION_SHARE
    rows, weights = np.empty((len(measured), profile.pixels), np.float32), residuals.weight[:, number].copy()
    for row, epoch in zip(rows, measured, strict=True):
        row[:] = residuals.of(epoch, number)
        if has_companions:
            # Always the same companion where there is a choice, as each has its own reference.
            others = sorted(np.flatnonzero(plain[epoch]).tolist(), key=lambda path: -plain[:, path].sum())
            row -= residuals.of(epoch, others[0]) if others else np.nan
            weights[epoch] = residuals.weight[epoch, [number, *others[:1]]].min()
    return rows, weights[measured]


def _regressed(residuals: PixelResiduals, binned: DiffuserSeasons, model: ScannerModel) -> Floats:
    """What must be added to their table, by angle and pixel."""
    epochs, profile, grid, table = residuals.epochs, model.instrument.profile, binned.angle_deg, binned.spectra
    measured = epochs.measured[:, number := epochs.paths.index(binned.path)]
    seen_deg, reference = _angles_deg(epochs, number, binned.angle)
    difference, weights = _path_difference(residuals, number)
    to_seen = np.array([np.interp(seen_deg, grid, column) for column in np.eye(grid.size)]).T
    for span in map(profile.pixels_of, profile.channels):
        difference[:, span] -= to_seen @ table[:, span]
    used = np.isfinite(difference).mean(axis=1) > 0.5
    is_later = epochs.days[measured][used] != epochs.reference_days[int(epochs.state[measured, number][0])]
    if not is_later.any():
        return np.zeros_like(table)
    counts = np.minimum(epochs.count[measured, number], const.MAX_COUNT) * weights
    rows = np.array([seen_deg, reference, epochs.ages[measured], counts])[:, used]
    # A reference's noise is fine structure. What is broad and the same in every epoch may be any misfit of the ageing.
    of_fine, of_broad = _Regression(rows, grid, 1.0), _Regression(rows[:, is_later], grid, FREE_LEVEL)
    lit = np.all([reference.lit for reference in model.cleaned_references.values()], axis=0)
    difference, added = difference if used.all() else difference[used], np.zeros_like(table)
    known = np.isfinite(difference) & lit
    # The level of each epoch is its jitter, and the fit has told the grey part of the seasons from that.
    fitted = known.all(axis=0) & profile.smoothed
    difference -= np.array([[np.median(row[fitted])] for row in difference]) if fitted.any() else 0.0
    spans = [span for span in map(profile.pixels_of, profile.spectral_channels) if known[:, span].any(axis=1).all()]

    def regress(part: slice) -> None:
        for span in spans[part]:
            values = _without_spoilt_pixels(epochs.days[measured][used], difference[:, span].astype(float))
            values[is_later] -= _flaw_of_the_reference(values[is_later])
            has = known[:, span]
            broad = np.array([smooth(row, k, const.BROAD_SEASON_PIXELS) for row, k in zip(values, has, strict=True)])
            fine, whole = np.where(has, values - broad, 0.0), has.mean(axis=0) > WHOLE_SHARE
            added[:, span] = of_broad.of(broad[is_later], whole) + of_fine.of(fine, whole)

    in_halves(regress, len(spans), 1)
    return added


def _flaw_of_the_reference(values: Floats) -> Floats:
    """By pixel, from the other epochs. Left in, it would become the season of every angle but the reference's."""
    offset = medians(values)
    # The scatter is smoothed, and only the excess counts. A steeper rule would magnify an input's rounding.
    usual = const.FLAW_SIGMAS * smooth(robust_sigma(values - offset), np.ones(offset.size, dtype=bool), BROAD_PIXELS)
    return offset - np.clip(offset, -usual, usual)


def _without_spoilt_pixels(days: Floats, values: Floats) -> Floats:
    """By epoch and pixel. One bad spectrum would become the season of its angle, above all the newest.

    Seasons may be sampled too thinly to be smooth in time, so a spike is judged by the pixel's whole scatter.
    """
    order = np.argsort(days)
    series = filled(days[order], values[order])
    sigma = robust_sigma(series - medians(series))
    mirrored = np.pad(series, ((0, 1), (0, 0)), "reflect")  # The newest thus has its predecessor on both sides.
    return without_spikes(mirrored, sigma, const.SPIKE_ONSET_SIGMAS)[np.argsort(order)]


class _Regression:
    """A Gaussian process in angle, beside one in time for all that is not the diffuser's, and a constant.

    `rows` has each epoch's angle, its reference's, its age and its count. `level` is the constant's size, beside the
    scatter of one measurement.
    """

    def __init__(self, rows: Floats, grid: Floats, level: float) -> None:
        seen_deg, reference, ages, counts = rows
        self._root_weight = np.sqrt(counts)[:, None]
        ageing = modes_of(ageing_covariance(ages), SMALLEST_PROCESS_MODE).T
        # Nothing tells the seasons from a free constant between the reference's angle and the nearest that was seen.
        nearest = reference.clip(seen_deg.min(), seen_deg.max())
        grid = np.where((grid - nearest[-1]) * (reference[-1] - nearest[-1]) > 0, nearest[-1], grid)
        self._choices: list[tuple[Floats, Floats, Floats]] = []
        for length in const.SEASON_LENGTHS_DEG:
            prior = pinned(np.r_[grid, seen_deg], np.r_[np.full(grid.size, nearest[-1]), nearest], length)
            modes = modes_of(prior / (prior.max() or 1.0), SMALLEST_PROCESS_MODE).T
            for season, age in product(const.SEASON_SIZES, const.AGEING_SIZES):
                columns = (
                    self._root_weight * np.c_[season * modes[grid.size :], age * ageing, np.full(ages.size, level)]
                )
                root = np.linalg.cholesky(columns.T @ columns + np.eye(columns.shape[1]))
                inverse = np.linalg.inv(root)
                on_grid = season * modes[: grid.size] @ inverse.T[: modes.shape[1]]
                self._choices.append((inverse @ columns.T, np.log(np.diag(root)).sum(), on_grid))

    def of(self, values: Floats, whole: Mask) -> Floats:
        """The seasons of each column of values. The pixels that are `whole` say which process it is."""
        weighted, pixels = self._root_weight * values, np.flatnonzero(whole)
        sample = weighted[:, pixels[:: max(pixels.size // SAMPLE_PIXELS, 1)]]
        if not sample.size:
            return np.zeros((len(self._choices[0][2]), values.shape[1]))
        total = np.sum(sample**2, axis=0)

        def log_evidence(choice: tuple[Floats, Floats, Floats]) -> float:
            scatter = total - np.sum((choice[0] @ sample) ** 2, axis=0)
            return float(-len(sample) / 2 * np.log(np.maximum(scatter, TINY_VARIANCE)).mean() - choice[1])

        projection, _, on_grid = max(self._choices, key=log_evidence)
        return on_grid @ (projection @ weighted)
