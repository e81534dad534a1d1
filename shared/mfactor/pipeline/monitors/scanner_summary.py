"""The scanner monitor's days as facts, metrics and charts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.monitors.summary import Gauge, single
from mfactor.pipeline.plots import Plot, in_time
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.day import ScannerDay
from mfactor.science.model.fit import Fit

# The status has the fits of half a year, which holds six monthly ones, and the counts of one delivery's days.
SUMMARY_DAYS, WEEK_DAYS = 182, 7
# The effects are drawn at these, mostly in the ultraviolet, where they are largest.
SHOWN_NM = (250, 300, 400, 600)


@dataclass(frozen=True, eq=False)
class DaySummary:
    """A day without its spectra. The drift is the mean of its solar measurements', by channel."""

    day: date
    fit: Fit | None
    refusals: int
    drift_pixels: Floats | None
    mended: dict[str, int]
    missing: dict[str, int]

    @classmethod
    def of(cls, day: ScannerDay) -> Self:
        cleaned = {observation.path: observation.cleaning for observation in day.observations if observation.cleaning}
        drifts = np.ma.masked_invalid([cleaning.drift_pixels for cleaning in cleaned.values()])
        return cls(
            day.day,
            day.fit,
            len(day.refusals),
            np.ma.filled(drifts.mean(axis=0), np.nan) if drifts.count() else None,
            {path: cleaning.mended.size for path, cleaning in cleaned.items()},
            {
                observation.path: observation.missing.size
                for observation in day.observations
                if observation.missing is not None
            },
        )

    @property
    def good_fit(self) -> Fit | None:
        return self.fit if self.fit and not self.fit.failure else None

    def change(self, effect: str, wavelength_nm: Floats) -> Floats | None:
        """The effect's factor since the reference day in row 0, and its 1 sigma. NaN beyond the fitted wavelengths."""
        attribution = self.good_fit.attribution if self.good_fit else None
        if not attribution or effect not in attribution.effects:
            return None
        order = np.argsort(attribution.bin_nm)
        logs, sigma = (
            np.interp(wavelength_nm, attribution.bin_nm[order], row[order], np.nan, np.nan)
            for row in attribution.effects[effect]
        )
        return np.exp(logs) * [np.ones_like(sigma), sigma]


def effect_names(days: Sequence[DaySummary]) -> list[str]:
    attributions = (day.good_fit.attribution for day in days if day.good_fit)
    return sorted({name for attribution in attributions if attribution for name in attribution.effects})


def effect_title(name: str) -> str:
    return {"lamp": "Ageing of the lamp", "sun": "Change of the Sun"}.get(name, f"Change of the bench, {name}")


def scanner_facts(days: Sequence[DaySummary], profile: Profile) -> tuple[str, ...]:
    for day in reversed(days):
        if fit := day.good_fit:
            layers = zip(profile.surfaces, fit.thickness_nm, fit.uncertainty_nm, strict=True)
            return (f"newest fit {day.day}: " + ", ".join(f"{s} {nm:.3f} ± {sigma:.3f} nm" for s, nm, sigma in layers),)
    return (f"no usable fit in the last {SUMMARY_DAYS} days",)


def scanner_charts(days: Sequence[DaySummary], profile: Profile) -> tuple[Plot, ...]:
    """The thicknesses come first."""

    def chart(title: str, unit: str, labels: Sequence[str], values: Callable[[DaySummary], object]) -> Plot:
        """`values` gives a row, or that and a row of 1 sigma."""
        rows = {day.day: np.atleast_2d(np.array(row, dtype=float)) for day in days if (row := values(day)) is not None}
        traces = []
        for number, label in enumerate(labels):
            if known := {
                day: row[:, number].tolist() for day, row in rows.items() if np.isfinite(row[:, number]).all()
            }:
                traces.append(in_time(label, known, *zip(*known.values(), strict=True)))
        return Plot(title, "", unit, traces)

    bands_nm = np.sort(profile.nominal_wavelength_nm)[:: -(-profile.pixels // len(SHOWN_NM))]
    shown_nm = bands_nm if profile.bands.all() else np.array(SHOWN_NM, dtype=float)

    def effect(name: str) -> Plot:
        def per_cent(day: DaySummary) -> Floats | None:
            change = day.change(name, shown_nm)
            return None if change is None else 100 * (change - [[1], [0]])

        return chart(effect_title(name), "% since the reference day", [f"{nm:g} nm" for nm in shown_nm], per_cent)

    surfaces = [surface.replace("_", " ") for surface in profile.surfaces]
    charts = (
        chart(
            "Contaminant thickness",
            "nm",
            surfaces,
            lambda day: (fit := day.good_fit) and (fit.thickness_nm, fit.uncertainty_nm),
        ),
        *map(effect, effect_names(days)),
        chart(
            "Wavelength drift",
            "pixels",
            [f"channel {c.number}" for c in profile.channels],
            lambda day: day.drift_pixels,
        ),
        chart(
            "Mended pixels",
            "pixels",
            ["all measurements"],
            lambda day: [sum(day.mended.values())] if day.mended and profile.spectral_channels else None,
        ),
    )
    return tuple(plot for plot in charts if plot.graphs)


def scanner_gauges(days: Sequence[DaySummary], today: date, expects_fits: bool, profile: Profile) -> tuple[Gauge, ...]:
    def by(label: str, name: str, text: str, values: Mapping[str, float]) -> Gauge:
        return Gauge(name, text, (label,), {(key,): value for key, value in values.items() if np.isfinite(value)})

    def by_surface(values: Sequence[float]) -> dict[str, float]:
        return dict(zip(profile.surfaces, values, strict=False))

    week = [day for day in days if (today - day.day).days < WEEK_DAYS]
    tried = next((day for day in reversed(days) if day.fit), None)
    newest = next((day for day in reversed(days) if day.good_fit), None)
    fit, age = (newest.good_fit, (today - newest.day).days) if newest else (None, SUMMARY_DAYS)
    drift: list[float] = next((day.drift_pixels.tolist() for day in reversed(days) if day.drift_pixels is not None), [])
    return (
        by(
            "surface",
            "thickness_nm",
            "Contaminant in the newest usable fit.",
            by_surface(fit.thickness_nm if fit else ()),
        ),
        by(
            "surface",
            "thickness_uncertainty_nm",
            "1 sigma of the contaminant's thickness.",
            by_surface(fit.uncertainty_nm if fit else ()),
        ),
        single(
            "fit_reduced_chi_square",
            "Reduced chi-square of the newest usable fit.",
            fit.reduced_chi_square if fit else None,
        ),
        single("fit_rms_ratio", "Relative rms misfit of the newest usable fit.", fit.rms if fit else None),
        single(
            "fit_in_doubt", "1 if the model cannot explain the newest usable fit.", bool(fit.doubt) if fit else None
        ),
        single("fit_failed", "1 if the newest complete day's fit failed.", not tried.good_fit if tried else None),
        single(
            "fit_age_days",
            f"Days from the newest usable fit to the clock, up to {SUMMARY_DAYS}.",
            age if expects_fits else None,
        ),
        single(
            "refused_measurements",
            "Measurements of the last 7 days that cannot be divided by their reference.",
            sum(day.refusals for day in week),
        ),
        by(
            "channel",
            "wavelength_drift_pixels",
            "Wavelength shift of the newest solar spectra from their references.",
            {str(c.number): d for c, d in zip(profile.channels, drift, strict=False)},
        ),
        by(
            "path",
            "mended_pixels",
            "Hit pixels mended in the last 7 days.",
            {p: sum(day.mended.get(p, 0) for day in week) for p in profile.measured},
        ),
        by(
            "path",
            "missing_pixels",
            "Fill values and dropouts in the last 7 days.",
            {p: sum(day.missing.get(p, 0) for day in week) for p in profile.measured},
        ),
    )
