"""From the rows of a table to measurements. A bad row is an error of its own, and the others are kept."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError, NoColumnNamesError
from mfactor.formats.fields import Fields
from mfactor.formats.foreign import NETCDF_MAGIC
from mfactor.formats.series.layout import Row, Rows
from mfactor.formats.series.netcdf import netcdf_rows
from mfactor.formats.series.text import text_rows
from mfactor.formats.source import Source, quoted
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.geometry import ScanRange
from mfactor.science.instrument.measurement import Measurement, TableVersion, is_value
from mfactor.science.instrument.profile import Profile, SeriesLayout

# In a table whose times otherwise run one way, a row so many usual steps from its place has a misprinted date.
MISPLACED_STEPS, ORDERED_SHARE = 10, 0.9
# The angle of an Earth view may lie so far beyond the end of the scan.
MARGIN_DEG = 2.0


def read_series(source: Source, profile: Profile) -> list[Measurement | EarthViews | InputError]:
    """By each of the profile's layouts whose columns the table has."""
    results, lacking = list[Measurement | EarthViews | InputError](), list[str]()
    read = netcdf_rows if source.data.startswith(NETCDF_MAGIC) else text_rows
    for layout in profile.series:
        time_of_day = profile.state(layout.state).time_utc if isinstance(layout.state, int) else time(12)
        try:
            rows = read(source, layout, profile, time_of_day)
        except NoColumnNamesError as error:
            lacking.append(str(error).removeprefix(f"{source.name}: "))
        else:
            results += _measurements(source, rows, layout, profile)
    if len(lacking) == len(profile.series):
        raise NoColumnNamesError(f"is no series as the profile describes it: {'; or '.join(dict.fromkeys(lacking))}")
    if not results:
        raise ValueError(f"has no row with a value{rows.flagged and ', as '}{rows.flagged}")
    return results


def _measurements(
    source: Source, table: Rows, layout: SeriesLayout, profile: Profile
) -> Iterator[Measurement | EarthViews | InputError]:
    """A row with no value at all is a gap in the record, and no error."""
    nm = profile.nominal_wavelength_nm if table.pixels.wavelength_nm is None else table.pixels.wavelength_nm
    others = ", ".join(f"{other:g}" for other in table.pixels.other_nm[:10])
    left_out = table.flagged, others and f"its values at {others} nm are left out, as the profile has no such band"
    simulated = (fields := Fields(source, table.header, ["simulated"])).flag("simulated")
    stated = fields.text(layout.version)[:80] if layout.version else ""
    version = TableVersion(source.sha256, stated, "; ".join(filter(None, left_out)))
    by_state, bad = defaultdict[int, list[Row]](list), dict(table.bad)
    for row in (row for row in table.rows if is_value(row.spectra["values"]).any()):
        number = row.numbers[layout.state] if isinstance(layout.state, str) else layout.state
        if problem := _problem(row, layout, _scan(number, profile), profile.pixels):
            bad[row.place] = problem
        else:
            by_state[int(number)].append(row)
    for state, rows in by_state.items():
        angle = layout.angles[scan.angle] if (scan := _scan(state, profile)) else None
        for group in _once_each(rows if angle else _in_place(rows, bad), angle, bad):
            measured = (
                _views(group, state, angle, profile) if angle else _measurement(group[0], state, layout, nm, profile)
            )
            yield replace(measured, simulated=simulated, source=f"{source.name}, {group[0].place}", table=version)
    yield from (InputError(f"{source.name}, {place}: {problem}") for place, problem in bad.items())


def _scan(state: float, profile: Profile) -> ScanRange | None:
    """If the state is a target of Earth views."""
    return next((profile.paths[target.path].scan for target in profile.targets if target.id == state), None)


def _problem(row: Row, layout: SeriesLayout, scan: ScanRange | None, pixels: int) -> str | None:
    values = row.spectra["values"]
    if values.size != pixels:
        return f"has {values.size} value for {pixels:,} pixels; name a column for each in the profile"
    for name in (name for name in (layout.state, layout.orbit) if isinstance(name, str)):
        if not (0 <= row.numbers[name] < 2**31 and float(row.numbers[name]).is_integer()):
            return f"{quoted(name)} must be a whole number, not {row.numbers[name]:g}"
    if layout.values == "mfactor" and (negative := is_value(values) & (values < 0)).any():
        return f"an m-factor cannot be {values[negative][0]:g}; leave a missing one empty, or write nan"
    if scan:
        deg = row.numbers[layout.angles[scan.angle]] if scan.angle in layout.angles else np.nan
        if not scan.from_deg - MARGIN_DEG <= deg <= scan.to_deg + MARGIN_DEG:
            return f"an Earth view needs a {scan.angle} of {scan.from_deg:g} to {scan.to_deg:g} degrees, not {deg:g}"
        if np.any(sum(np.nan_to_num(row.spectra.get(key, 0)).clip(-2, 2) ** 2 for key in "qu") > 1):
            return "the degree of polarisation exceeds 1; give q and u as fractions"
    return None


def _measurement(row: Row, state: int, layout: SeriesLayout, nm: Floats, profile: Profile) -> Measurement:
    signal = row.spectra["values"]
    if layout.values == "mfactor":
        signal = 1 / np.where(is_value(signal), signal, np.nan)
    orbit = int(row.numbers[layout.orbit]) if layout.orbit else profile.orbit_at(row.time)
    angles = {name: float(deg) for name, column in layout.angles.items() if not np.isnan(deg := row.numbers[column])}
    return Measurement(state, orbit, row.time, nm, signal, angles_deg=angles)


def _views(rows: Sequence[Row], state: int, angle: str, profile: Profile) -> EarthViews:
    spectra = {key: np.array([row.spectra[key] for row in rows]) * np.ones(profile.pixels) for key in rows[0].spectra}
    signal = np.array([np.where(is_value(values) & (values > 0), values, np.nan) for values in spectra["values"]])
    when, scan_deg = rows[0].time, np.array([row.numbers[angle] for row in rows])
    return EarthViews(state, profile.orbit_at(when), when, scan_deg, signal, spectra.get("q"), spectra.get("u"))


def _in_place(rows: Sequence[Row], bad: dict[str, str]) -> Iterator[Row]:
    times = np.array([row.time.timestamp() for row in rows])
    steps, misplaced = np.diff(times), np.zeros(len(rows), dtype=bool)
    if len(rows) > 2 and np.mean(steps * (usual := np.median(steps)) > 0) >= ORDERED_SHARE:
        ahead, behind = steps[:-1] / usual, steps[1:] / usual
        misplaced[1:-1] = (np.minimum(ahead, behind) < -MISPLACED_STEPS) & (np.abs(ahead + behind) < np.abs(ahead) / 2)
        misplaced[1:-1] &= np.abs(ahead + behind) < np.abs(behind) / 2
    for number, row in enumerate(rows):
        if misplaced[number]:
            around = f"{rows[number - 1].time.date()} and {rows[number + 1].time.date()}"
            bad[row.place] = f"is dated {row.time.date()}, between rows of {around}; correct or move it"
        else:
            yield row


def _once_each(rows: Iterable[Row], angle: str | None, bad: dict[str, str]) -> Iterator[list[Row]]:
    """The rows of each time, by rising `angle` if that column tells them apart. Of two that differ, neither is used."""
    by_time = defaultdict[datetime, dict[float, Row | None]](dict)
    for row in rows:
        first = by_time[row.time].setdefault(deg := row.numbers[angle] if angle else 0, row)
        if first and not np.array_equal(first.spectra["values"], row.spectra["values"], equal_nan=True):
            same = f"time{' and angle' * bool(angle)} of {first.place}, {row.time:%Y-%m-%d %H:%M:%S}"
            bad[row.place], by_time[row.time][deg] = f"has the {same}, and other values; neither is used", None
    return filter(None, ([row for _, row in sorted(by_angle.items()) if row] for by_angle in by_time.values()))
