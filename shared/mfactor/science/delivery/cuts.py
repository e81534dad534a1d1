"""The days on which the record is cut for a new instrument model. They follow from the measured days alone."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date

from mfactor.science.delivery.calendar import WEEK, delivery_day_on_or_before
from mfactor.science.instrument.profile import DeliveryRules

# Less than a week of new data hardly changes a model.
MIN_NEW_DAYS = 7
# The reference day, and the three that a fit needs.
MIN_DAYS = 4


def newest_cut(
    days: Sequence[date], until: date, rules: DeliveryRules, growth: float, max_age_days: int
) -> date | None:
    """A cut is a delivery day by which the measured days have grown by that share, or the last cut has that age."""
    if not days:
        return None
    cut, counted, day = None, 0, delivery_day_on_or_before(days[0], rules)
    while day <= until:
        count = bisect_right(days, day)
        is_old = (day - (cut or days[0])).days >= max_age_days and count >= max(counted + 1, MIN_DAYS)
        if is_old or count - counted >= max(growth * counted, MIN_NEW_DAYS):
            cut, counted = day, count
        day += WEEK
    return cut
