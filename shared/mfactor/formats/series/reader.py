"""From the rows of a table to measurements. A bad row is an error of its own, and the others are kept."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.formats.foreign import NETCDF_MAGIC
from mfactor.formats.series.earth import earth_views
from mfactor.formats.series.layout import BadRow, NameNotFoundError, Row, Rows
from mfactor.formats.series.netcdf import netcdf_rows
from mfactor.formats.series.text import text_rows
from mfactor.formats.source import Source, quoted
from mfactor.formats.spectrum import pixel_order
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.measurement import Measurement, TableVersion, is_value
from mfactor.science.instrument.profile import Profile, SeriesLayout

# In a table whose times otherwise run one way, a row so many usual steps from its place has a misprinted date.
MISPLACED_STEPS, ORDERED_SHARE = 10, 0.9


def read_series(source: Source, profile: Profile) -> list[Measurement | EarthViews | InputError]:
    """By each of the profile's layouts whose columns the table has."""
    found, lacking = list[Measurement | EarthViews | InputError](), list[str]()
    read = netcdf_rows if source.data.startswith(NETCDF_MAGIC) else text_rows
    for layout in profile.series:
        time_of_day = profile.state(layout.state).time_utc if isinstance(layout.state, int) else time(12)
        try:
            rows = read(source, layout, profile.pixels, time_of_day)
        except NameNotFoundError as error:
            lacking.append(str(error))
        except InputError:
            raise
        except ValueError as error:
            raise source.error(str(error)) from error
        else:
            found += _measurements(source, rows, layout, profile)
    if len(lacking) == len(profile.series):
        raise source.error(f"is no series as the profile describes it: {'; or '.join(dict.fromkeys(lacking))}")
    if not found:
        raise source.error(f"has no row with a value{rows.left_out and ', as '}{rows.left_out}")
    return found


def _measurements(
    source: Source, table: Rows, layout: SeriesLayout, profile: Profile
) -> Iterator[Measurement | EarthViews | InputError]:
    """A row with no value at all is a gap in the record, and no error."""
    wavelength_nm = profile.nominal_wavelength_nm if table.wavelength_nm is None else table.wavelength_nm
    order, version = (
        pixel_order(source, wavelength_nm, profile),
        TableVersion(source.sha256, table.version, table.left_out),
    )
    wavelength_nm, by_state = wavelength_nm[order], defaultdict[int, list[Row]](list)
    bad = [row for row in table.rows if isinstance(row, BadRow)]
    for row in (row for row in table.rows if isinstance(row, Row) and is_value(row.values).any()):
        if problem := _problem(row, layout):
            bad.append(BadRow(row.place, problem))
        else:
            by_state[layout.state if isinstance(layout.state, int) else int(row.numbers[layout.state])].append(row)
    for state in [target.id for target in profile.targets if target.id in by_state]:
        rows = [
            replace(row, values=row.values[order], stokes={name: own[order] for name, own in row.stokes.items()})
            for row in by_state.pop(state)
        ]
        like = EarthViews(
            state, 0, rows[0].time, wavelength_nm, wavelength_nm, None, None, table.simulated, source.name, version
        )
        yield from earth_views(like, rows, layout, profile, bad)
    for state, rows in by_state.items():
        for checked in _once_each(list(_in_place(rows, bad)), bad):
            angles = {name: checked.numbers[column] for name, column in layout.angles.items()}
            yield Measurement(
                state,
                int(checked.numbers[layout.orbit]) if layout.orbit else profile.orbit_at(checked.time),
                checked.time,
                wavelength_nm,
                _signal(checked.values[order], layout),
                angles_deg={name: float(deg) for name, deg in angles.items() if not np.isnan(deg)},
                simulated=table.simulated,
                source=f"{source.name}, {checked.place}",
                table=version,
            )
    yield from (InputError(f"{source.name}, {row.place}: {row.problem}") for row in bad)


def _problem(row: Row, layout: SeriesLayout) -> str | None:
    for name in (name for name in (layout.state, layout.orbit) if isinstance(name, str)):
        if not (0 <= row.numbers[name] < 2**31 and float(row.numbers[name]).is_integer()):
            return f"{quoted(name)} must be a whole number, not {row.numbers[name]:g}"
    if layout.values == "mfactor" and (negative := is_value(row.values) & (row.values < 0)).any():
        return f"an m-factor cannot be {row.values[negative][0]:g}; leave a missing one empty, or write nan"
    return None


def _signal(values: Floats, layout: SeriesLayout) -> Floats:
    if layout.values == "signal":
        return values
    return np.divide(1.0, values, out=np.full(values.size, np.nan), where=is_value(values))


def _in_place(rows: Sequence[Row], bad: list[BadRow]) -> Iterator[Row]:
    times = np.array([row.time.timestamp() for row in rows])
    steps, misplaced = np.diff(times), np.zeros(len(rows), dtype=bool)
    if len(rows) > 2 and np.mean(steps * (usual := np.median(steps)) > 0) >= ORDERED_SHARE:
        ahead, behind = steps[:-1] / usual, steps[1:] / usual
        misplaced[1:-1] = (np.minimum(ahead, behind) < -MISPLACED_STEPS) & (np.abs(ahead + behind) < np.abs(ahead) / 2)
        misplaced[1:-1] &= np.abs(ahead + behind) < np.abs(behind) / 2
    for number, row in enumerate(rows):
        if misplaced[number]:
            around = f"{rows[number - 1].time.date()} and {rows[number + 1].time.date()}"
            bad.append(BadRow(row.place, f"is dated {row.time.date()}, between rows of {around}; correct or move it"))
        else:
            yield row


def _once_each(rows: Sequence[Row], bad: list[BadRow]) -> Iterator[Row]:
    """Of two rows that differ for one time, neither can be believed."""
    by_time = defaultdict[datetime, list[Row]](list)
    for row in rows:
        by_time[row.time].append(row)
    for when, (first, *others) in by_time.items():
        if rival := next((o for o in others if not np.array_equal(o.values, first.values, equal_nan=True)), None):
            problem = f"has the time of {first.place}, {when:%Y-%m-%d %H:%M:%S}, and other values; neither is used"
            bad.append(BadRow(rival.place, problem))
        else:
            yield first
