"""A daily index of solar activity: Bremen's Mg II composite as it is downloaded, or a table of date and index."""

import re
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.columns import Column
from mfactor.formats.source import Source
from mfactor.formats.table import read_table, text_lines
from mfactor.science.instrument.keydata import SolarActivity

_DATE = Column("date", "date", aliases=("day", "time"))
_INDEX = Column("index", "number or gap", aliases=("mg_ii", "mgii_index", "mg2", "mg2_index", "activity", "value"))
_BREMEN = [Column("year"), Column("month", "integer"), Column("day", "integer"), _INDEX]
_BREMEN_ROW = re.compile(r'[\s"]*(\d{4}[.,\uff0e]\d+|\d[.,\uff0e]\d+[eE]\+?0*3)([\s",;]+\d\d?){2}[\s",;]')
# The Mg II index moves by a tenth over a cycle, and by a hundredth from day to day. So a day's step is a mistake if
# it exceeds both this share of the index's range and so many median steps.
MAX_DAILY_SHARE, MAX_MEDIAN_STEPS = 0.6, 30
# The range leaves out this share at each end, so that a mistake does not widen it. That takes over so many days.
RANGE_TAIL, MIN_JUDGED_DAYS = 0.01, 100


def read_solar_activity(source: Source, reference_day: date) -> SolarActivity:
    lines = ["" if re.match(r'\s*"?;', line) else line for line in text_lines(source)]
    first = next((n for n, line in enumerate(lines) if re.match(r'[\s"]*\d', line)), len(lines))
    if first < len(lines) and _BREMEN_ROW.match(lines[first]):
        table = read_table(source, _BREMEN, lines, first)
        days = _bremen_days(source, table["year"], table["month"], table["day"])
    else:
        table = read_table(source, [_DATE, _INDEX])
        days = table["date"]
    # No index is negative; such a value is a fill.
    rows = np.unique(np.column_stack([days, table["index"]])[table["index"] >= 0], axis=0)
    if len(rows) < 2 or not np.ptp(rows[:, 1]):
        raise source.error("needs an index that varies, on two days or more", code="constant")
    if (twice := np.diff(rows[:, 0]) == 0).any():
        raise source.error(
            f"two rows give different values for {date.fromordinal(int(rows[twice.argmax(), 0]))}", code="two_values"
        )
    _refuse_jumps(source, *rows.T)
    activity = SolarActivity(*rows.T.copy())
    if not activity.covers(reference_day):
        span = f"{date.fromordinal(int(rows[0, 0]))} to {activity.last_day}"
        raise source.error(
            f"runs from {span}, and has no index for the reference day {reference_day}", code="no_reference_day"
        )
    return activity


def _bremen_days(source: Source, years: Floats, months: Floats, days: Floats) -> Floats:
    """The year has a fraction, which in December may have been rounded up. Or it is whole, as in 2003.0 for July."""
    has_fraction = years % 1 != 0
    is_plain = ~has_fraction & ((months < 12) | ~has_fraction.any())
    whole = np.where(is_plain, years, np.round(years - (months - 0.5) / 12)).astype(int)
    with source.naming("its first three columns are not year, month and day: "):
        return np.array([date(*map(int, parts)).toordinal() for parts in zip(whole, months, days, strict=True)])


def _refuse_jumps(source: Source, days: Floats, index: Floats) -> None:
    """A slip of the decimal point, or two indices in one table."""
    steps, spread = np.abs(np.diff(index)), np.subtract(*np.quantile(index, [1 - RANGE_TAIL, RANGE_TAIL]))
    sudden = (np.diff(days) <= 1) & (steps > MAX_DAILY_SHARE * spread) & (steps > MAX_MEDIAN_STEPS * np.median(steps))
    if days.size > MIN_JUDGED_DAYS and sudden.any():
        at = int(sudden.argmax())
        raise source.error(
            f"the index jumps from {index[at]:g} to {index[at + 1]:g} on {date.fromordinal(int(days[at + 1]))}, "
            "which the Sun does not; correct or remove that row",
            code="jump",
        )
