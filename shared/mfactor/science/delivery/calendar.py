"""When a delivery is due, which days it holds, and when each file is valid."""

from datetime import UTC, date, datetime, timedelta

from mfactor.science.instrument.profile import DeliveryRules, Profile

# The time from one delivery to the next.
WEEK = timedelta(weeks=1)


def delivery_day_on_or_before(day: date, rules: DeliveryRules) -> date:
    return day - timedelta(days=(day.weekday() - rules.weekday) % WEEK.days)


def due_time(day: date, rules: DeliveryRules) -> datetime:
    return datetime.combine(day + timedelta(days=1), rules.due_utc, UTC)


def newest_due_day(now: datetime, rules: DeliveryRules) -> date:
    day = delivery_day_on_or_before(now.date(), rules)
    return day if due_time(day, rules) <= now else day - WEEK


def delivered_days(day: date, rules: DeliveryRules) -> list[date]:
    return [day + timedelta(days=offset) for offset in range(1 - rules.calculated_days, rules.predicted_days + 1)]


def validity(day: date, is_last: bool, profile: Profile) -> tuple[datetime, datetime]:
    rules = profile.delivery
    start = datetime.combine(day, rules.validity_from_utc, UTC)
    start = profile.orbit.first_tick_from(start) if profile.orbit else start
    return start, start + timedelta(days=rules.last_validity_days if is_last else rules.validity_days)
