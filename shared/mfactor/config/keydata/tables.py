"""Read each key-data table, and refuse one that is unphysical or leaves wavelengths uncovered."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, get_args

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.config.profiles.checks import MAX_REFERENCE_NM
from mfactor.formats.columns import ORDERED_WAVELENGTH, WAVELENGTH, Column
from mfactor.formats.model_file import read_model
from mfactor.formats.optical_constants import read_optical_constants
from mfactor.formats.solar_activity import read_solar_activity
from mfactor.formats.source import UNREADABLE, Source
from mfactor.formats.table import Table, read_table
from mfactor.science.instrument.bad_pixels import BadInterval, BadPixels
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Curve
from mfactor.science.instrument.orbit import CHANGES, DatedEvent, Event, EventKind
from mfactor.science.instrument.profile import Profile

PIXEL = Column("pixel", "integer", aliases=("pixels", "pixel_number", "bad_pixel", "bad_pixels"))
# Few aliases: a table from before these columns may have a "since" or an "end" that holds orbits or remarks.
FIRST_DAY = Column("first_day", "date or gap", False, ("first_date", "start_date", "bad_from"))
LAST_DAY = Column("last_day", "date or gap", False, ("last_date", "end_date", "bad_until"))
# How the first line of a table starts that mfactor has derived from the record.
FITTED = "# fitted from "
# mfactor 1.1 wrote no more.
MAX_ERROR_MODES = 16
# No metal or film has a larger n or k between the ultraviolet and the near infrared. Beyond it, a metal's grow
# at most as the wavelength does.
MAX_N, MAX_K, NEAR_INFRARED_NM = 10, 100, 2500
# An etalon or a burn-in changes a signal by per cents. A factor beyond these was given in another unit.
MIN_FACTOR, MAX_FACTOR = 0.2, 5
# The blind pixels reach a little further than those that a table must cover.
MARGIN_NM = 30.0
_KIND = Column("kind", "text", choices=get_args(EventKind))
_STATE = Column("state", "integer or gap", False, ("states", "state_id", "state_no", "state_nr", "state_number"))
_DEGREES = dict.fromkeys(["deg", "degree", "degrees", UNREADABLE], 1.0)


def refractive_index(source: Source, profile: Profile) -> Curve:
    """A table that mfactor 1.1 derived also has modes of its error, in the columns dn_1, dk_1, dn_2 and so on."""
    modes = [f"d{part}_{number}" for number in range(1, MAX_ERROR_MODES + 1) for part in "nk"]
    needed_nm = profile.nominal_wavelength_nm[~profile.blind]
    rows = read_optical_constants(source, (needed_nm.min(), needed_nm.max()))
    whole = _curve(source, ["n", "k"], needed_nm, modes) if rows is None else _covering(source, rows, needed_nm)
    if len(whole.values) % 2:
        raise source.error("each column dn_N needs its dk_N")
    errors = whole.values[2:].reshape(-1, 2, whole.wavelength_nm.size)
    curve = Curve(whole.wavelength_nm, whole.values[:2], errors if errors.size else None)
    n, k = curve.values / np.maximum(curve.wavelength_nm / NEAR_INFRARED_NM, 1)
    _require(source, curve, (n > 0) & (n <= MAX_N), f"n must lie above 0 and up to {MAX_N}")
    _require(source, curve, (k >= 0) & (k <= MAX_K), f"k must lie between 0 and {MAX_K}, as the index is n - ik")
    return curve


def reference_thickness(source: Source, profile: Profile) -> Floats:
    surface = Column("surface", "text", choices=tuple(profile.surfaces))
    table = read_table(source, [surface, Column("thickness_nm", aliases=("thickness",), units={"nm": 1.0})])
    by_surface = dict(zip(table["surface"].tolist(), table["thickness_nm"].tolist(), strict=True))
    if sorted(table["surface"].tolist()) != sorted(profile.surfaces) or not all(
        0 <= nm <= MAX_REFERENCE_NM for nm in by_surface.values()
    ):
        raise source.error(
            f"needs one thickness of 0 to {MAX_REFERENCE_NM} nm for each of {', '.join(profile.surfaces)}"
        )
    return np.array([by_surface[surface] for surface in profile.surfaces])


def polarisation(source: Source, profile: Profile) -> Curve:
    curve = _curve(source, ["mu2", "mu3", "mu4"], profile.nominal_wavelength_nm[~profile.blind])
    _require(source, curve, np.linalg.norm(curve.values, axis=0) <= 1, "the length of (mu2, mu3, mu4) exceeds 1")
    return curve


def fit_weights(source: Source, profile: Profile) -> Curve:
    curve = _curve(source, ["weight"], profile.nominal_wavelength_nm[profile.note_pixels], margin_nm=np.inf)
    _require(source, curve, (curve.values[0] >= 0) & curve.values.any(), "weights must be positive or 0, and not all 0")
    return curve


def bad_pixels(source: Source, profile: Profile) -> BadPixels:
    """An empty first or last day leaves that end open. Only a table of our own says what the record showed."""
    table = read_table(source, [PIXEL, FIRST_DAY, LAST_DAY, *(Column(n, "text", False) for n in ("kind", "channel"))])
    pixels = _pixels(source, table, profile).tolist()
    starts = {str(channel.number): profile.pixels_of(channel).start for channel in profile.channels}
    for pixel, channel in zip(pixels, table.columns.get("channel", ()), strict=False):
        if pixel < starts.get(channel, 0):
            raise source.error(
                f"pixel {pixel} is not in channel {channel}, which starts at {starts[channel]}; "
                "count the pixels through all channels",
                code="pixel_in_channel",
            )
    firsts, lasts = (
        [date.fromordinal(day) if day else end for day in table.columns.get(name, [0] * len(pixels))]
        for name, end in ((FIRST_DAY.name, date.min), (LAST_DAY.name, date.max))
    )
    is_derived = source.head.startswith(FITTED) and "kind" in table.columns
    kinds: Any = table["kind"].tolist() if is_derived else ["listed"] * len(pixels)
    bad = BadPixels(profile.pixels, tuple(map(BadInterval, pixels, firsts, lasts, kinds)))
    for interval in bad.intervals:
        if interval.last_day < interval.first_day:
            raise source.error(
                f"pixel {interval.pixel}: its last day, {interval.last_day}, is before {interval.first_day}",
                code="backwards",
            )
    for day in sorted(set(firsts)):
        unusable = bad.on(day) | profile.blind
        for channel in profile.channels:
            if unusable[profile.pixels_of(channel)].all():
                since = f" from {day}" * (day > date.min)
                raise source.error(f"leaves no healthy pixel in channel {channel.number}{since}")
    return bad


def bad_pixel_columns(intervals: Sequence[BadInterval]) -> dict[str, list[Any]]:
    """As `bad_pixels` reads them."""
    return {
        PIXEL.name: [interval.pixel for interval in intervals],
        FIRST_DAY.name: ["" if interval.first_day == date.min else interval.first_day for interval in intervals],
        LAST_DAY.name: ["" if interval.last_day == date.max else interval.last_day for interval in intervals],
        "kind": [interval.kind for interval in intervals],
    }


def etalon(source: Source, profile: Profile) -> Floats:
    return _factors(source, ["etalon"], profile)[0]


def wls_burn_in(source: Source, profile: Profile) -> Floats:
    return _factors(source, ["before", "between"], profile)


def events(source: Source, profile: Profile) -> tuple[Event | DatedEvent, ...]:
    """By orbit or by date. A table that has both goes by orbit only if the profile counts orbits.

    An event that lasts or names a state holds from the start of a day, so its orbits become days.
    """
    by_orbit = [Column("first_orbit", "integer", required=False), Column("last_orbit", "integer or gap", False)]
    by_date = [
        Column("first_day", "date", False, ("first_date", "start")),
        Column("last_day", "date or gap", False, ("last_date", "end")),
    ]
    table = read_table(source, [*by_orbit, _KIND, _STATE])
    has_orbits = all(column.name in table.columns for column in by_orbit)
    if not (has_orbits and profile.orbit):
        dated = read_table(source, [*by_date, _KIND, _STATE])
        if all(column.name in dated.columns for column in by_date):
            table, has_orbits = dated, False
        elif not has_orbits:
            raise source.error("needs the columns first_day and last_day, or first_orbit and last_orbit")
    firsts, lasts = (table[column.name].tolist() for column in (by_orbit if has_orbits else by_date))
    states = table.columns.get(_STATE.name, np.full(len(firsts), np.nan)).tolist()
    rows = list[Event | DatedEvent]()
    for first, last, kind, number in zip(firsts, lasts, table["kind"].tolist(), states, strict=True):
        is_open = (np.isnan(last) if has_orbits else not last) or (kind in CHANGES and first == last)
        state = None if np.isnan(number) else int(number)
        if has_orbits and not is_open and not 0 <= first <= last:
            raise source.error(
                f"the event '{Event(first, int(last), kind)}' has no range, as it ends before it starts",
                code="backwards",
            )
        if has_orbits and not is_open and state is None and kind not in CHANGES:
            rows.append(Event(first, int(last), kind))
            continue
        if has_orbits and not profile.orbit:
            raise source.error(f"the profile counts no orbits, so the {kind} of orbit {first} needs its days")
        ends = first, first if is_open else int(last)
        days = profile.orbit.days_of(*ends) if has_orbits and profile.orbit else tuple(map(date.fromordinal, ends))
        rows.append(event := DatedEvent(days[0], date.max if is_open else days[1], kind, state))
        if problem := event.problem(profile.state_ids):
            raise source.error(f"the event '{event}' {problem}")
    return tuple(rows)


def angles(source: Source, profile: Profile) -> dict[int, Angles]:
    """A state may leave empty an angle that its light path does not have."""
    table = read_table(
        source, [Column("state", "integer"), *(Column(n, "number or gap", units=_DEGREES) for n in profile.angles)]
    )
    _require_each_once(source, table["state"], [state.id for state in profile.states], "state")
    by_state = {}
    for row, state in enumerate(map(profile.state, table["state"].tolist())):
        by_state[state.id] = profile.nominal_angles(state).updated({name: table[name][row] for name in profile.angles})
        if problem := profile.paths[state.path].angle_problem(by_state[state.id].by_name):
            raise source.error(f"state {state.id}: {problem}")
    return by_state


def pmd_wavelengths(source: Source, profile: Profile) -> Floats:
    table = read_table(source, [Column("pmd", "integer"), WAVELENGTH])
    _require_each_once(source, table["pmd"], range(1, len(profile.pmd_wavelength_nm) + 1), "PMD")
    wavelength, nominal = table[WAVELENGTH.name][np.argsort(table["pmd"])], profile.nominal_wavelength_nm
    if wavelength.min() < nominal.min() or wavelength.max() > nominal.max():
        raise source.error(f"wavelengths must lie between {nominal.min():.0f} and {nominal.max():.0f} nm")
    return wavelength


READERS: dict[str, Callable[[Source, Profile], Any]] = {
    "contaminant": refractive_index,
    "aluminium": refractive_index,
    "oxide": refractive_index,
    "polarisation": polarisation,
    "bad_pixels": bad_pixels,
    "events": events,
    "etalon": etalon,
    "wls_burn_in": wls_burn_in,
    "fit_weights": fit_weights,
    "angles": angles,
    "pmd_wavelengths": pmd_wavelengths,
    "reference_thickness": reference_thickness,
    "solar_activity": lambda source, profile: read_solar_activity(source, profile.reference_day),
    "instrument_model": lambda source, _: read_model(source),
}


def _curve(
    source: Source, names: Sequence[str], needed_nm: Floats, optional: Sequence[str] = (), margin_nm: float = MARGIN_NM
) -> Curve:
    table = read_table(
        source, [ORDERED_WAVELENGTH, *map(Column, names), *(Column(name, required=False) for name in optional)]
    )
    names = [*names, *(name for name in optional if name in table.columns)]
    return _covering(source, np.column_stack([table[name] for name in (WAVELENGTH.name, *names)]), needed_nm, margin_nm)


def _covering(source: Source, rows: Floats, needed_nm: Floats, margin_nm: float = MARGIN_NM) -> Curve:
    """Rows far beyond the instrument's range are dropped, so that they need not be plausible."""
    rows = np.unique(rows, axis=0)
    wavelength = rows[:, 0]
    if not len(rows) or wavelength[0] > needed_nm.min() or wavelength[-1] < needed_nm.max():
        covered = f"covers {wavelength[0]:g} to {wavelength[-1]:g} nm" if len(rows) else "has no rows"
        raise source.error(
            f"{covered}, but {needed_nm.min():.1f} to {needed_nm.max():.1f} nm are needed; "
            "name a table that covers them under [keydata]"
        )
    first, last = np.searchsorted(wavelength, [needed_nm.min() - margin_nm, needed_nm.max() + margin_nm])
    rows = rows[max(first - 1, 0) : last + 1]
    curve = Curve(wavelength := rows[:, 0].copy(), rows[:, 1:].T.copy())
    _require(source, curve, np.diff(wavelength, append=np.inf) > 0, "two rows give different values", "two_values")
    return curve


def _require(source: Source, curve: Curve, holds: Mask, rule: str, code: str | None = None) -> None:
    if not holds.all():
        raise source.error(f"at {curve.wavelength_nm[np.argmin(holds)]:g} nm, {rule}", code=code)


def _require_each_once(source: Source, given: Integers, expected: Sequence[int], what: str) -> None:
    if sorted(given.tolist()) != sorted(expected):
        listed = sorted(expected) if len(expected) < 10 else f"{min(expected)} to {max(expected)}"
        raise source.error(f"needs exactly one row for each {what} of {listed}, but has {given.size:,} rows")


def _pixels(source: Source, table: Table, profile: Profile) -> Integers:
    pixels = table["pixel"]
    if (outside := (pixels < 0) | (pixels >= profile.pixels)).any():
        raise source.error(f"there is no pixel {pixels[outside][0]}; they are numbered 0 to {profile.pixels - 1}")
    return pixels


def _factors(source: Source, names: Sequence[str], profile: Profile) -> Floats:
    """Channels overlap in wavelength and differ there, so these tables go by pixel."""
    table = read_table(source, [PIXEL, *map(Column, names)])
    _require_each_once(source, _pixels(source, table, profile), range(profile.pixels), "pixel")
    factors = np.where(profile.blind, 1.0, np.array([table[name] for name in names])[:, np.argsort(table["pixel"])])
    if (wrong := ((factors < MIN_FACTOR) | (factors > MAX_FACTOR)).any(axis=0)).any():
        raise source.error(f"the factor of pixel {np.argmax(wrong)} is not between {MIN_FACTOR} and {MAX_FACTOR}")
    return factors
