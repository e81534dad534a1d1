"""Earth views of an invented scene, which has an angular shape, seasons, weather, a trend and polarisation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.series.layout import NUMBER, WAVELENGTH
from mfactor.formats.table import table_text
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import SeriesLayout, State
from mfactor.science.units import DAYS_A_YEAR
from mfactor.simulation.spectrometer import Simulator

# The scene's level, and what it has more at the ends of the scan.
LEVEL, LIMB_SHARE = 0.3, 0.15
# The ranges of its yearly and its half-yearly amplitude, and the largest trend in a year.
SEASONS, TREND = ((0.02, 0.03), (0.005, 0.01)), 0.003
# The weather's 1 sigma, and the days that it lasts.
WEATHER, WEATHER_DAYS = 0.007, 10
# The noise of a view: in each pixel, and in all alike.
NOISE, GREY_NOISE = 0.0015, 0.002
# q at the two ends of the scan. It fades beyond this wavelength.
Q_AT_ENDS, Q_NM = (0.03, 0.27), 340.0


@dataclass(frozen=True, eq=False)
class EarthSimulator:
    """A day's views depend on the seed, the state and the day. `brightening` adds to the scene's trend in a year."""

    simulator: Simulator
    state: State
    angles: int = 6
    brightening: float = 0.0

    def views(self, day: date) -> EarthViews:
        simulator, profile, path = self.simulator, self.simulator.truth.instrument.profile, self.state.path
        scan, place = profile.scan(path, self.angles), np.linspace(0, 1, self.angles)[:, None]
        q = np.interp(place, [0, 1], Q_AT_ENDS) * np.minimum(Q_NM / profile.nominal_wavelength_nm, 1) ** 1.5
        response = np.array([simulator.response(path, day, at, at_q) for at, at_q in zip(scan, q, strict=True)])
        random, years = self._random(day.toordinal()), (day - profile.reference_day).days / DAYS_A_YEAR
        amplitudes, phases, trend = self._scene
        seasons = np.sum(amplitudes * np.sin(2 * np.pi * years * np.array([1, 2]) + phases), axis=1, keepdims=True)
        weather = sum(self._random(day.toordinal() - back).normal() for back in range(1, WEATHER_DAYS + 1))
        noise = random.normal(0, NOISE, q.shape) + random.normal(0, GREY_NOISE, place.shape)
        scene = seasons + (trend + self.brightening) * years + WEATHER / WEATHER_DAYS**0.5 * weather + noise
        signal = LEVEL * (1 + LIMB_SHARE * (2 * place - 1) ** 2) * np.exp(scene) * response
        when, swept = datetime.combine(day, self.state.time_utc, UTC), profile.paths[path].scan
        assert swept
        scan_deg = np.array([at.by_name[swept.angle] for at in scan])
        return EarthViews(self.state.id, profile.orbit_at(when), when, scan_deg, signal, q, None, True, "simulated")

    def table(self, days: Iterable[date], layout: SeriesLayout) -> str:
        """The views of these days, in the columns of this layout."""
        profile, views = self.simulator.truth.instrument.profile, list(map(self.views, days))
        columns: dict[str, Any] = {layout.time: [view.time.isoformat() for view in views for _ in view.scan_deg]}
        columns |= {name: np.concatenate([view.scan_deg for view in views]) for name in layout.angles.values()}
        for pattern, field in ((layout.columns, "signal"), (layout.q, "q")):
            values = np.vstack([getattr(view, field) for view in views]).round(6)
            columns |= dict(zip(_names(pattern, profile), values.T, strict=False)) if pattern else {}
        return table_text(columns, "simulated: yes")

    @cached_property
    def _scene(self) -> tuple[Floats, Floats, float]:
        """The seasons' amplitudes and phases, by angle and harmonic, and the trend."""
        random, size = self._random(0), (self.angles, len(SEASONS))
        phases = random.uniform(0, 2 * np.pi, len(SEASONS)) + random.normal(0, 0.3, size)
        low, high = np.transpose(SEASONS)
        return random.uniform(low, high, size), phases, random.uniform(-TREND, TREND)

    def _random(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.simulator.seed, number, self.state.id, 33])


def _names(pattern: tuple[str, ...] | str, grid: PixelGrid) -> Sequence[str]:
    if not isinstance(pattern, str):
        return pattern
    pixels = enumerate(grid.nominal_wavelength_nm.round(4).tolist(), 1)
    return [pattern.replace(NUMBER, str(n)).replace(WAVELENGTH, f"{nm:.10g}") for n, nm in pixels]
