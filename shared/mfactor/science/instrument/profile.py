"""The constants of a scanning spectrometer. `profiles/sciamachy.toml` has the values and their sources."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import cached_property
from typing import Literal

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.instrument.orbit import Orbit

# Thicknesses are arrays in this order everywhere.
SURFACES = ("esm_mirror", "asm_mirror", "esm_diffuser", "wls_mirror")

PathName = str

# The light paths that have an m-factor, in the order of the products, and their names there.
DELIVERED_PATHS: dict[PathName, str] = {"calibration": "M_CAL", "limb": "M_DL", "nadir": "M_DN"}


@dataclass(frozen=True)
class Angles:
    """The incidence on the ESM and the rotation of the ASM."""

    esm_deg: float
    asm_deg: float = 0.0

    @property
    def values(self) -> tuple[float, ...]:
        return self.esm_deg, self.asm_deg

    def __str__(self) -> str:
        return f"ESM {self.esm_deg:.4g}°" + (f", ASM {self.asm_deg:.4g}°" if self.asm_deg else "")


@dataclass(frozen=True)
class Channel:
    number: int
    blind: tuple[int, int]
    wavelength_polynomial: tuple[float, ...]
    smoothed: bool
    check_pixels: tuple[int, int]
    check_limit: float
    check_median: bool = False
    reversed_in_products: bool = False


@dataclass(frozen=True)
class LightPath:
    """The surface on the ESM, and the mirror that feeds it, if any."""

    esm_surface: str
    aperture: Literal["large", "small"]
    feed_surface: str | None = None


@dataclass(frozen=True)
class State:
    """One kind of monitoring measurement."""

    id: int
    name: str
    path: PathName
    distance_exponent: int
    nominal: Angles
    readouts: int
    readouts_used: tuple[int, int]
    usable_from: date = date.min
    preferred_from: date = date.min
    preferred_until: date = date.max
    corrupted_orbits: tuple[int, ...] = ()

    @property
    def kind(self) -> str:
        return f"state{self.id}"

    @property
    def source(self) -> Literal["sun", "lamp", "unknown"]:
        return "sun" if self.distance_exponent > 0 else "lamp"

    @property
    def is_solar(self) -> bool:
        return self.distance_exponent > 0


@dataclass(frozen=True)
class SolarLine:
    name: str
    centre_nm: float
    half_width_nm: float


@dataclass(frozen=True)
class DeliveryRules:
    weekday: int
    due_utc: time
    calculated_days: int
    predicted_days: int
    validity_from_utc: time
    validity_days: int
    last_validity_days: int


@dataclass(frozen=True)
class Profile:
    name: str
    launch: datetime
    reference_day: date
    clean_until: date
    channel_pixels: int
    smoothing_pixels: int
    mfactor_limits: tuple[float, float]
    usual_hours_utc: tuple[time, time]
    fit_pixels: tuple[tuple[int, int], ...]
    oxide_nm: float
    reference_thickness_nm: dict[str, float]
    pmd_wavelength_nm: tuple[float, ...]
    pmd_normalisation_day: date
    wls_burn_days: tuple[date, date]
    decontaminations: tuple[tuple[int, int], ...]
    cooling_orbits: int
    channels: tuple[Channel, ...]
    paths: dict[PathName, LightPath]
    states: tuple[State, ...]
    masked_lines: tuple[SolarLine, ...]
    orbit: Orbit
    delivery: DeliveryRules

    @property
    def pixels(self) -> int:
        return self.channel_pixels * len(self.channels)

    def pixels_of(self, channel: Channel) -> slice:
        return slice((channel.number - 1) * self.channel_pixels, channel.number * self.channel_pixels)

    @property
    def surfaces(self) -> tuple[str, ...]:
        return SURFACES

    @property
    def delivered(self) -> dict[PathName, str]:
        return DELIVERED_PATHS

    def scan(self, path: PathName, count: int = 3) -> tuple[Angles, ...]:
        """Angles from one end of the path's scan to the other, or the nominal ones if it does not scan."""
        nominal = self.states_of(path)[0].nominal
        if path == "nadir":
            return tuple(Angles(angle) for angle in np.linspace(29, 61, count).tolist())
        if path == "limb":
            return tuple(Angles(nominal.esm_deg, angle) for angle in np.linspace(25, 55, count).tolist())
        return (nominal,)

    def with_reference(self, thickness_nm: Floats) -> "Profile":
        return replace(self, reference_thickness_nm=dict(zip(self.surfaces, thickness_nm.tolist(), strict=True)))

    def is_complete(self, paths: Collection[PathName]) -> bool:
        return set(self.paths) <= set(paths)

    def residual_path(self, path: PathName) -> PathName:
        return path

    def by_pixel(self, by_channel: Sequence[float]) -> Floats:
        return np.repeat(np.array(by_channel, dtype=float), self.channel_pixels)

    def decades(self, day: date) -> float:
        """Since the reference day."""
        return (day - self.reference_day).days / 3652.5

    def state(self, state_id: int) -> State:
        return {state.id: state for state in self.states}[state_id]

    def states_of(self, path: PathName) -> tuple[State, ...]:
        return tuple(state for state in self.states if state.path == path)

    def first_usable_day(self, path: PathName) -> date:
        return min(state.usable_from for state in self.states_of(path))

    def is_via_asm(self, state: State) -> bool:
        return self.paths[state.path].feed_surface == "asm_mirror"

    def angle_problem(self, state_id: int, esm_deg: float | None, asm_deg: float | None) -> str | None:
        """Why no light could reach the bench at these angles."""
        via_asm = self.is_via_asm(self.state(state_id))
        steepest = 45 if via_asm else 90
        if esm_deg is not None and not 0 <= esm_deg < steepest:
            return f"ESM angle {esm_deg:g}; expected an incidence of 0 to {steepest} degrees"
        if via_asm and asm_deg is not None and not abs(asm_deg) < 90:
            return f"ASM angle {asm_deg:g}; expected a rotation of less than 90 degrees"
        return None

    @cached_property
    def initial_thickness_nm(self) -> Floats:
        return np.array([self.reference_thickness_nm[surface] for surface in SURFACES])

    @cached_property
    def nominal_wavelength_nm(self) -> Floats:
        pixel = np.arange(self.channel_pixels)
        return np.concatenate([np.polyval(c.wavelength_polynomial[::-1], pixel) for c in self.channels])

    @cached_property
    def detector_order(self) -> Integers:
        """The index that turns the pixel order of raw products into ours, and back."""
        rows = np.arange(self.pixels).reshape(len(self.channels), -1)
        return np.concatenate(
            [row[::-1] if c.reversed_in_products else row for c, row in zip(self.channels, rows, strict=True)]
        )

    @cached_property
    def blind(self) -> Mask:
        pixel = np.arange(self.channel_pixels)
        return np.concatenate(
            [(pixel < c.blind[0]) | (pixel >= self.channel_pixels - c.blind[1]) for c in self.channels]
        )
