"""The constants of a scanning spectrometer. docs/profiles.md explains each."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.instrument.geometry import Angles, LightPath
from mfactor.science.instrument.optics import Coating
from mfactor.science.instrument.orbit import Orbit
from mfactor.science.instrument.pixels import Channel, PixelGrid
from mfactor.science.units import DAYS_A_YEAR

PathName = str
# Ages are in decades, about the life of an instrument.
DAYS_A_DECADE = 10 * DAYS_A_YEAR
# The relative 1 sigma of a band over its reference, by default: about what on-board diffusers repeat to.
BAND_NOISE = 0.002
# The m-factor's limits where a profile sets none. They only keep that of a pixel without light finite.
NO_LIMITS = (1e-3, 1e3)
# The days, counted from the reference day, whose spectra reveal particle hits in it. A pixel hardly changes so soon.
ADJACENT_DAYS = (-1, 1, 2)


@dataclass(frozen=True)
class State:
    """One kind of monitoring measurement. The source "unknown" is sunlight of unknown brightness, as the Moon's.

    Each value is a mean over `averaged_days`. `noise` is the relative 1 sigma of such a value in a band.
    The source "earth" makes it a target of Earth views, which stay out of the fit if it `judges_only`.
    """

    id: int
    name: str
    path: PathName
    source: Literal["sun", "lamp", "unknown", "earth"]
    distance_exponent: int = 0
    nominal: dict[str, float] = field(default_factory=dict)
    every_days: int = 1
    time_utc: time = time(12)
    readouts: int = 0
    readouts_used: tuple[int, int] = (0, 0)
    usable_from: date = date.min
    preferred_from: date = date.min
    preferred_until: date = date.max
    corrupted_orbits: tuple[int, ...] = ()
    averaged_days: float = 0.0
    noise: float | None = None
    judges_only: bool = field(default=False, repr=False)

    def independent_share(self, apart: timedelta) -> float:
        """The share of their variance that two values so far apart do not have in common (ATBD eq. 45)."""
        days = max(abs(apart) / timedelta(days=1), 1.0)
        return days / max(self.averaged_days, days)

    @property
    def band_noise(self) -> float:
        """Of a value over its reference, which is as noisy."""
        return 2**0.5 * self.noise if self.noise else BAND_NOISE

    @property
    def kind(self) -> str:
        return f"state{self.id}"

    @property
    def is_solar(self) -> bool:
        return self.source != "lamp"

    @property
    def is_running_mean(self) -> bool:
        return self.averaged_days > 1


@dataclass(frozen=True)
class SeriesLayout:
    """Which column of a monitoring series is which. `state` is an id, or names a column of ids.

    `columns` lists those of the pixels, or is a pattern for them, or names one variable that has them all.
    `q` and `u` do the same for the polarisation of Earth views, or name one column for all pixels.
    """

    state: int | str
    values: Literal["signal", "mfactor"]
    columns: tuple[str, ...] | str
    time: str = "time"
    time_units: str | None = None
    angles: dict[str, str] = field(default_factory=dict)
    orbit: str | None = None
    version: str | None = None
    usable_flags: tuple[str, ...] = field(default=(), repr=False)  # It outdates no result.
    q: tuple[str, ...] | str | None = None
    u: tuple[str, ...] | str | None = None


@dataclass(frozen=True)
class SolarLine:
    name: str
    centre_nm: float
    half_width_nm: float


@dataclass(frozen=True)
class DeliveryRules:
    weekday: int
    due_utc: time = time(6)
    calculated_days: int = 7
    predicted_days: int = 7
    validity_from_utc: time = time(0)
    validity_days: int = 2
    last_validity_days: int = 28
    envisat: bool = False
    earth_path: PathName | None = None


@dataclass(frozen=True)
class Profile(PixelGrid):
    """Thicknesses are arrays in the order of `reference_thickness_nm` everywhere.

    `states` are those of the monitoring, and `targets` those of Earth views.
    """

    name: str
    archive: str
    launch: datetime
    reference_day: date
    reference_thickness_nm: dict[str, float]
    channels: tuple[Channel, ...]
    paths: dict[PathName, LightPath]
    states: tuple[State, ...]
    delivery: DeliveryRules
    angles: tuple[str, ...] = ()
    clean_until: date | None = None
    smoothing_pixels: int = 9
    mfactor_limits: tuple[float, float] = NO_LIMITS
    usual_hours_utc: tuple[time, time] = (time(12), time(12))
    fit_pixels: tuple[tuple[int, int], ...] = ()
    oxide_nm: float = 4.1
    pmd_wavelength_nm: tuple[float, ...] = ()
    pmd_normalisation_day: date | None = None
    wls_burn_days: tuple[date, ...] = ()
    decontaminations: tuple[tuple[int, int], ...] = ()
    cooling_orbits: int = 0
    masked_lines: tuple[SolarLine, ...] = (SolarLine("Mg II", 279.9, 0.5), SolarLine("Ca II", 393.46, 0.45))
    orbit: Orbit | None = None
    decontamination_days: tuple[tuple[date, date], ...] = ()
    cooling_days: int = 0
    coatings: dict[str, Coating] = field(default_factory=dict)
    series: tuple[SeriesLayout, ...] = field(default=(), repr=False)  # No result depends on it.
    targets: tuple[State, ...] = field(default=(), repr=False)  # No day's does.

    @cached_property
    def surfaces(self) -> tuple[str, ...]:
        return tuple(self.reference_thickness_nm)

    @cached_property
    def reference_nm(self) -> Floats:
        """The thicknesses d0 of the reference day."""
        return np.array(list(self.reference_thickness_nm.values()), dtype=float)

    def coating(self, surface: str) -> Coating:
        return self.coatings.get(surface, Coating(self.oxide_nm))

    def with_reference(self, thickness_nm: Floats) -> "Profile":
        return replace(self, reference_thickness_nm=dict(zip(self.surfaces, thickness_nm.tolist(), strict=True)))

    def decades(self, day: date) -> float:
        """Since the reference day."""
        return (day - self.reference_day).days / DAYS_A_DECADE

    def orbit_at(self, when: datetime) -> int:
        """0 if the instrument counts no orbits."""
        return self.orbit.number_at(when) if self.orbit else 0

    @cached_property
    def delivered(self) -> dict[PathName, str]:
        """The paths that have an m-factor, and their names in the products."""
        return {name: path.product for name, path in self.paths.items() if path.product}

    @cached_property
    def measured(self) -> tuple[PathName, ...]:
        return tuple(path for path in self.paths if self.states_of(path))

    @cached_property
    def unmeasured_surfaces(self) -> tuple[str, ...]:
        """The surfaces that are in no measured light path. A fit leaves their thicknesses at the prior."""
        seen = {reflection.surface for path in self.measured for reflection in self.paths[path].reflections}
        return tuple(surface for surface in self.surfaces if surface not in seen)

    @cached_property
    def residual_paths(self) -> tuple[PathName, ...]:
        """The measured paths whose residuals are delivered. The first gives the wavelengths and the PMDs."""
        return tuple(dict.fromkeys(map(self.residual_path, self.delivered)))

    @property
    def earth_path(self) -> PathName:
        return self.delivery.earth_path or list(self.delivered)[-1]

    def residual_path(self, path: PathName) -> PathName:
        return next(iter(self.paths[path].residual_sources), path)

    @cached_property
    def tied_paths(self) -> frozenset[PathName]:
        """Those of a `residual_from` that lists several. What they differ by is put down to their angles."""
        return frozenset(
            path for p in self.paths.values() if len(p.residual_sources) > 1 for path in p.residual_sources
        )

    @cached_property
    def empirical_surfaces(self) -> tuple[str, ...]:
        """Those whose loss across the scan is measured, by Earth views or tied paths, and need not be a film's."""
        viewed = {target.path for target in self.targets if not target.judges_only}
        paths = (path for name, path in self.paths.items() if name in viewed or len(path.residual_sources) > 1)
        return tuple(dict.fromkeys(surface for path in paths for surface in path.swept_surfaces))

    @cached_property
    def state_ids(self) -> list[int]:
        """Of the states and the targets."""
        return list(self._states)

    def is_complete(self, paths: Collection[PathName]) -> bool:
        return all(path in paths or self.paths[path].optional for path in self.measured)

    @cached_property
    def adjacent_days(self) -> tuple[date, ...]:
        """The days whose spectra reveal particle hits in the reference. Empty if a second solar state does that."""
        is_alone = self.spectral_channels and sum(state.is_solar for state in self.states) == 1
        return tuple(self.reference_day + timedelta(days=days) for days in ADJACENT_DAYS) if is_alone else ()

    def state(self, state_id: int) -> State:
        return self._states[state_id]

    def states_of(self, path: PathName) -> tuple[State, ...]:
        return tuple(state for state in self.states if state.path == path)

    def first_usable_day(self, path: PathName) -> date:
        return min(state.usable_from for state in self.states_of(path))

    def nominal_angles(self, state: State) -> Angles:
        return Angles.of({name: state.nominal[name] for name in self.paths[state.path].angle_names(self.angles)})

    def path_angles(self, path: PathName) -> Angles:
        """The nominal ones of its first state, or its own."""
        given = self.paths[path].nominal or next((state.nominal for state in self.states_of(path)), {})
        return Angles.of({name: given[name] for name in self.paths[path].angle_names(self.angles)})

    def scan(self, path: PathName, count: int = 3) -> tuple[Angles, ...]:
        """Angles from one end of the path's scan to the other, or the nominal ones if it does not scan."""
        nominal, scan = self.path_angles(path), self.paths[path].scan
        if not scan:
            return (nominal,)
        return tuple(nominal.updated({scan.angle: deg}) for deg in np.linspace(scan.from_deg, scan.to_deg, count))

    @cached_property
    def note_pixels(self) -> Integers:
        """The pixels of the note's fit: `fit_pixels`, or else the checked ones of the smoothed channels."""
        ranges = self.fit_pixels or [channel.check_pixels for channel in self.channels if channel.smoothed]
        return np.concatenate([np.arange(first, last + 1) for first, last in ranges])

    @cached_property
    def _states(self) -> dict[int, State]:
        return {state.id: state for state in (*self.states, *self.targets)}
