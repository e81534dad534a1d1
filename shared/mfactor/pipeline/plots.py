"""The one description of a chart, as plain data. Plotly draws it on a page, and Matplotlib into a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import Profile

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
WAVELENGTH, ORBIT = "wavelength (nm)", "orbit"
# In nm: round numbers that are about evenly spaced on a logarithmic axis.
WAVELENGTH_TICKS = (200, 250, 300, 400, 500, 700, 1000, 1500, 2000)
# Up to this many bands, each has its own tick. More labels would run into each other.
MAX_TICKED_BANDS = 6
# An uncertainty is shaded to 95 %, lightly enough for other lines to show through.
BAND_SIGMAS, SHADE_OPACITY = 2.0, 0.2
# A few outliers must not take all colour from the rest of a map.
MAP_QUANTILE = 0.995

Style = Literal["lines", "markers", "lines+markers"]


@dataclass(frozen=True, eq=False)
class Graph:
    """NaN breaks the line. `colour` is a place in `COLOURS`.

    `errors` and `band` are 1 sigma. The first are drawn as bars, and the second as a band of 2 sigma.
    """

    label: str
    x: Floats | Sequence[date]
    y: Floats | Sequence[float]
    style: Style = "lines"
    errors: Sequence[float] = ()
    colour: int | None = None
    band: Floats | None = None
    dashed: bool = False

    def shaded(self, most_bars: int) -> tuple[Floats, Floats] | None:
        """The edges of its band, or of error bars that are too many to be drawn one by one."""
        if self.band is None and len(self.errors) <= most_bars:
            return None
        half = np.asarray(self.errors) if self.band is None else BAND_SIGMAS * self.band
        return np.asarray(self.y) - half, np.asarray(self.y) + half


@dataclass(frozen=True)
class Period:
    """Days, or orbits, that are shaded on a time axis."""

    first: date | float
    last: date | float
    label: str


@dataclass(frozen=True, eq=False)
class Map:
    """Values by y and x, both rising. Signed ones get colours that reach to `limit`, or nearly to the largest."""

    x: Floats | Sequence[date]
    y: Floats
    values: Floats
    label: str
    limit: float | None = None
    signed: bool = True

    @property
    def span(self) -> tuple[float, float]:
        """The values at the ends of the colour scale."""
        known = self.values[np.isfinite(self.values)]
        if not self.signed and known.size:
            low, high = np.quantile(known, [1 - MAP_QUANTILE, MAP_QUANTILE]).tolist()
            return low, high
        reach = self.limit or (float(np.quantile(np.abs(known), MAP_QUANTILE)) if known.size else 0.0) or 1.0
        return -reach, reach


@dataclass(frozen=True, eq=False)
class Plot:
    """A time axis has no label. `y_range` keeps a few outliers from flattening the rest."""

    title: str
    x_label: str
    y_label: str
    graphs: Sequence[Graph]
    periods: Sequence[Period] = ()
    map: Map | None = None
    y_range: tuple[float, float] | None = None

    def coloured(self) -> list[tuple[Graph, int]]:
        """Each graph with its place in `COLOURS`, which also chooses its marker."""
        return [(g, (n if g.colour is None else g.colour) % len(COLOURS)) for n, g in enumerate(self.graphs)]

    def wavelength_ticks(self) -> list[float]:
        """At the bands, where there are only a few. A narrow range gets none, and a linear axis."""
        rows = [graph.x for graph in self.graphs] if self.x_label == WAVELENGTH else []
        rows += [self.map.x if self.x_label == WAVELENGTH else self.map.y] if self.map else []
        nm = np.concatenate([np.zeros(0), *(np.asarray(row, dtype=float) for row in rows)])
        nm = np.unique(nm[np.isfinite(nm)].round())
        if nm.size <= MAX_TICKED_BANDS:
            return nm.tolist()
        return list(WAVELENGTH_TICKS) if sum(nm[0] <= tick <= nm[-1] for tick in WAVELENGTH_TICKS) > 3 else []

    @property
    def is_in_time(self) -> bool:
        axes = [graph.x for graph in self.graphs] + ([self.map.x] if self.map else [])
        return any(len(x) and isinstance(x[0], date) for x in axes)


def dates(ordinals: ArrayLike) -> list[date]:
    return [date.fromordinal(round(day)) for day in np.ravel(ordinals).tolist()]


def in_time(label: str, days: Iterable[date], values: Iterable[float], errors: Iterable[float] = ()) -> Graph:
    return Graph(label, tuple(days), tuple(values), "lines+markers", tuple(errors))


def by_orbit(plot: Plot, profile: Profile) -> Plot:
    """With the orbit of each day's noon in place of the day, if the plot has days and the instrument orbits."""
    if not profile.orbit or not plot.is_in_time:
        return plot

    @cache
    def orbit(day: Any) -> float:
        return profile.orbit_at(datetime.combine(day, time(12), UTC))

    def orbits(days: Iterable[Any]) -> Floats:
        return np.array(list(map(orbit, days)), dtype=float)

    return replace(
        plot,
        x_label=ORBIT,
        graphs=[replace(graph, x=orbits(graph.x)) for graph in plot.graphs],
        periods=[Period(orbit(period.first), orbit(period.last), period.label) for period in plot.periods],
        map=plot.map and replace(plot.map, x=orbits(plot.map.x)),
    )


def spectrum(label: str, wavelength_nm: Floats, values: Floats, grid: PixelGrid, colour: int | None = None) -> Graph:
    """With no line from one channel to the next. Bands are marks, or short dashes beside a spectrum."""
    if grid.bands.all():
        return Graph(label, wavelength_nm, values, "markers", colour=colour)
    ends = [grid.pixels_of(channel).stop for channel in grid.channels]
    x, y = np.insert(wavelength_nm, ends, np.nan), np.insert(np.where(grid.blind, np.nan, values), ends, np.nan)
    if grid.bands.any():
        x = np.r_[x, np.outer(wavelength_nm[grid.bands], [0.99, 1.01, np.nan]).ravel()]
        y = np.r_[y, np.outer(values[grid.bands], [1, 1, np.nan]).ravel()]
    return Graph(label, x, y, colour=colour)
