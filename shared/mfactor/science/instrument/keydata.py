"""Key data: what calibration on the ground and the operator's records say about the instrument."""

from bisect import bisect_right
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from mfactor.arrays import Complexes, Floats, Integers, Mask
from mfactor.optics.materials import Materials, oxide_index
from mfactor.science.instrument.bad_pixels import BadPixels
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.optics import Coating, Optics
from mfactor.science.instrument.orbit import CHANGES, DatedEvent, Event
from mfactor.science.instrument.profile import Profile

# A quarter of the Sun's rotation. Over a longer gap a straight line no longer follows the index.
MAX_INDEX_GAP_DAYS = 7
# How far an angle may be from its nominal value: more than the seasons move it, less than radians or a swap would.
USUAL_INCIDENCE_DEG, USUAL_ROTATION_DEG = 9.0, 20.0


@dataclass(frozen=True, eq=False)
class Curve:
    """Quantities against wavelength, a row of `values` each. `errors` has modes of their error, of 1 sigma."""

    wavelength_nm: Floats
    values: Floats
    errors: Floats | None = None

    @property
    def sigma(self) -> Floats:
        return np.zeros_like(self.values) if self.errors is None else np.linalg.norm(self.errors, axis=0)

    def at(self, wavelength_nm: Floats) -> Floats:
        return np.array([np.interp(wavelength_nm, self.wavelength_nm, row) for row in self.values])

    def index_at(self, wavelength_nm: Floats) -> Complexes:
        n, k = self.at(wavelength_nm)
        return n - 1j * k


@dataclass(frozen=True, eq=False)
class SolarActivity:
    """An index by day, as `date.toordinal` counts. It is linear over gaps, and constant beyond its ends."""

    days: Floats
    index: Floats

    def at(self, day: date) -> float:
        return float(np.interp(day.toordinal(), self.days, self.index))

    def mean(self, day: date, span_days: float) -> float:
        """Over a span that is centred on the day."""
        days = day.toordinal() + np.arange(-(half := int(span_days / 2)), half + 1)
        return float(np.interp(days, self.days, self.index).mean())

    def covers(self, day: date) -> bool:
        after = int(np.searchsorted(self.days, day.toordinal()))
        if after == self.days.size or (not after and self.days[0] > day.toordinal()):
            return False
        return bool(
            self.days[after] == day.toordinal() or self.days[after] - self.days[after - 1] <= MAX_INDEX_GAP_DAYS
        )

    @property
    def last_day(self) -> date:
        return date.fromordinal(int(self.days[-1]))


@dataclass(frozen=True)
class Origin:
    """Where one table came from."""

    name: str
    origin: str
    sha256: str
    stand_in: bool


@dataclass(frozen=True, eq=False)
class KeyData:
    """`oxide` is None for the Cauchy formula, and `fit_weights` for weights that follow the Sun.

    `wls_burn_in` has a row for the time before the first long burn and one for that between the two. `materials`
    has the indices that the profile's coatings name, each with the origin `materials.NAME`.
    """

    contaminant: Curve
    aluminium: Curve
    oxide: Curve | None
    polarisation: Curve
    bad_pixels: BadPixels
    events: tuple[Event, ...]
    etalon: Floats
    wls_burn_in: Floats
    fit_weights: Curve | None
    angles: dict[int, Angles]
    pmd_wavelengths: Floats
    solar_activity: SolarActivity | None
    origins: tuple[Origin, ...]
    dated_events: tuple[DatedEvent, ...] = ()
    instrument_model: InstrumentModel | None = None
    model_fitted_with: dict[str, str] = field(default_factory=dict)
    materials: dict[str, Curve] = field(default_factory=dict)

    @property
    def stand_ins(self) -> tuple[str, ...]:
        return tuple(origin.name for origin in self.origins if origin.stand_in)

    def digests(self, tables: Collection[str]) -> dict[str, str]:
        return {
            origin.name: origin.sha256
            for origin in self.origins
            if origin.name in tables or origin.name.partition(".")[0] in tables
        }


@dataclass(frozen=True, eq=False)
class Instrument:
    profile: Profile = field(repr=False)
    keydata: KeyData = field(repr=False)

    def table_optics(self, wavelength_nm: Floats) -> Optics:
        """As the tables and the profile give them. Surfaces with the same coating share their materials."""
        coatings = list(map(self.profile.coating, self.profile.surfaces))
        materials = {coating: self._materials(coating, wavelength_nm) for coating in set(coatings)}
        polarisation = self.keydata.polarisation.at(wavelength_nm)
        return Optics(tuple(materials[coating] for coating in coatings), polarisation, np.zeros(len(coatings)))

    def _materials(self, coating: Coating, wavelength_nm: Floats) -> Materials:
        tables = self.keydata
        metal = tables.materials[coating.metal] if coating.metal else tables.aluminium
        overcoat = tables.materials[coating.overcoat] if coating.overcoat else tables.oxide
        return Materials(
            wavelength_nm,
            tables.contaminant.index_at(wavelength_nm),
            overcoat.index_at(wavelength_nm) if overcoat else oxide_index(wavelength_nm),
            metal.index_at(wavelength_nm),
            coating.overcoat_nm,
        )

    def optics(self, wavelength_nm: Floats, day: date | None = None) -> Optics:
        """On `day`, or else on the reference day: the tables, as the instrument model corrects them."""
        tables, model = self.table_optics(wavelength_nm), self.keydata.instrument_model
        return model.optics(tables, self.profile.decades(day) if day else 0.0) if model else tables

    def with_model(self, model: InstrumentModel | None) -> "Instrument":
        """The model has its own thicknesses of the reference day."""
        profile = self.profile.with_reference(model.reference_nm) if model else self.profile
        return replace(self, profile=profile, keydata=replace(self.keydata, instrument_model=model))

    def with_events(self, events: Iterable[DatedEvent]) -> "Instrument":
        dated = tuple(sorted({*self.keydata.dated_events, *events}))
        return replace(self, keydata=replace(self.keydata, dated_events=dated))

    @property
    def optics_vary(self) -> bool:
        """Whether `optics` depends on the day."""
        return self.keydata.instrument_model is not None

    def angles(self, measurement: Measurement) -> Angles:
        """The measurement's own angles, and nominal ones where it has none."""
        nominal = self.keydata.angles[measurement.state]
        return nominal.updated(measurement.angles_deg)

    def unusual_angles(self, state: int, angles: Angles) -> str | None:
        usual, path = self.keydata.angles[state], self.profile.paths[self.profile.state(state).path]
        if all(
            abs(angles.by_name[name] - deg) <= (USUAL_ROTATION_DEG if path.is_rotation(name) else USUAL_INCIDENCE_DEG)
            for name, deg in usual.by_name.items()
        ):
            return None
        hint = "; they may be in radians" if max(map(abs, angles.values)) < np.pi / 2 else ""
        return f"its angles ({angles}) are far from the usual ones of state {state} ({usual}){hint}"

    def healthy_pixels(self, measurement: Measurement) -> Mask:
        bad = self.keydata.bad_pixels.on(measurement.time.date())
        return ~(self.profile.blind | bad) & self.present(measurement)

    def present(self, measurement: Measurement) -> Mask:
        """The pixels that have a value. A run of equal values is a fill value in a spectrum, but not among bands."""
        bands = self.profile.bands
        return np.where(bands, measurement.has_value, measurement.present) if bands.any() else measurement.present

    def is_disturbed(self, orbit: int, day: date) -> bool:
        """Whether a measurement lies in a decontamination, an outage or the recovery from one.

        Events go by its orbit or by its day, as they were given. `orbit` is 0 where none is counted.
        """
        first, last = self._event_orbits
        by_orbit = bool(orbit) and bool(((first <= orbit) & (orbit <= last)).any())
        spans = (event for event in self.keydata.dated_events if event.kind not in CHANGES and event.state is None)
        return by_orbit or any(event.covers(day) for event in spans)

    def is_unavailable(self, state: int, day: date) -> bool:
        """Whether an event says that this state's measurements of that day do not count."""
        events = (event for event in self.keydata.dated_events if event.kind == "unavailable")
        return any(event.state in (None, state) and event.covers(day) for event in events)

    def ice_cycle(self, orbit: int, day: date) -> int:
        """A number that changes whenever a decontamination starts or ends."""
        return bisect_right(self._ice_cycle_starts, orbit) + bisect_right(self._dated_cycle_starts, day)

    @cached_property
    def decontaminations(self) -> tuple[tuple[date, date, Event | DatedEvent], ...]:
        """Each with its first and its last day."""
        orbit, keydata = self.profile.orbit, self.keydata
        spans: list[tuple[date, date, Event | DatedEvent]] = [
            (e.first_day, e.last_day, e) for e in keydata.dated_events
        ]
        spans += [(*orbit.days_of(e.first_orbit, e.last_orbit), e) for e in keydata.events] if orbit else []
        return tuple(sorted((span for span in spans if span[2].kind == "decontamination"), key=lambda span: span[:2]))

    @cached_property
    def breaks(self) -> tuple[date, ...]:
        """The days whose thicknesses may differ by a jump from those of the day before.

        They are the first day of each decontamination and the day after its last, in order.
        """
        return tuple(sorted({day for first, last, _ in self.decontaminations for day in (first, last + timedelta(1))}))

    @cached_property
    def _dated_cycle_starts(self) -> list[date]:
        events = (event for event in self.keydata.dated_events if event.kind == "decontamination")
        return sorted(day for event in events for day in (event.first_day, event.last_day + timedelta(1)))

    @cached_property
    def _event_orbits(self) -> Integers:
        return np.array([(event.first_orbit, event.last_orbit) for event in self.keydata.events]).reshape(-1, 2).T

    @cached_property
    def _ice_cycle_starts(self) -> list[int]:
        events = (event for event in self.keydata.events if event.kind == "decontamination")
        return sorted(orbit for event in events for orbit in (event.first_orbit, event.last_orbit + 1))
