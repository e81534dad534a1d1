"""The scheduler: which delivery is due or may be asked for, and which data it uses. Services and commands ask here."""

from datetime import UTC, date, datetime, timedelta

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.standing import State
from mfactor.errors import InputError, MissingInputError
from mfactor.pipeline.monitors.history import Plan
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import WEEK, delivered_days, delivery_day_on_or_before, newest_due_day
from mfactor.science.instrument.profile import Profile

# A week that lies further than this from all measurements is a slip.
DELIVERY_REACH = timedelta(days=182)


def owed_day(workspace: Workspace) -> date | None:
    """The newest due day, unless it has its delivery. Older days are never made up for."""
    if not (now := workspace.now()):
        return None
    day = newest_due_day(now, workspace.profile.delivery)
    # A withdrawal must not bring on the week before it.
    if workspace.deliveries.of_day(day) or _is_overtaken(workspace, day, "published", "withdrawn"):
        return None
    # Nothing can be said of a week so far from any data: the feed is dead, or a replay starts on a Tuesday.
    since = day - timedelta(days=workspace.settings.delivery.max_gap_days)
    return day if any(workspace.archive.days(workspace.scanner.instrument, since, day)) else None


def dead_since(workspace: Workspace) -> date | None:
    """The last day with a measurement, if that is so long ago that no delivery is made any more."""
    if not (now := workspace.now()):
        return None
    last = next(workspace.archive.days(workspace.scanner.instrument, last=now.date(), newest_first=True), None)
    return last if last and (now.date() - last).days > workspace.settings.delivery.max_gap_days else None


def next_day(workspace: Workspace) -> date | None:
    if not (now := workspace.now()):
        return None
    day = owed_day(workspace) or newest_due_day(now, workspace.profile.delivery) + WEEK
    while workspace.deliveries.of_day(day):
        day += WEEK
    return day


def check_day(profile: Profile, deliveries: Deliveries, day: date) -> None:
    """What can be told of a day that is asked for before its data are in."""
    if not profile.launch.date() <= day <= datetime.now(UTC).date():
        raise InputError(f"{day} lies before the launch or in the future", code="outside_mission")
    regular = delivery_day_on_or_before(day, profile.delivery)
    if regular != day and not deliveries.of_day(day):
        following = regular + WEEK
        raise InputError(
            f"{day} is no delivery day; it is a calculated day of the delivery of {following}", code="no_delivery_day"
        )


def requested_day(workspace: Workspace, day: date | None) -> date:
    """That day if it can be delivered, or by default the newest delivery day with data."""
    newest, rules = workspace.data_time(), workspace.profile.delivery
    if not day:
        if not newest:
            raise MissingInputError(
                "the archive has no two measurements within a week; supply more, or give --day", code="no_clock"
            )
        return delivery_day_on_or_before(newest.date(), rules)
    check_day(workspace.profile, workspace.deliveries, day)
    is_new = workspace.clock == "data" and not workspace.deliveries.of_day(day)
    if is_new and newest and delivered_days(day, rules)[0] > newest.date():
        raise InputError(f"{day} has not come yet; the data clock stands at {newest.date()}", code="not_yet")
    return day


def redeliverable(workspace: Workspace, day: date) -> date:
    day, instrument = requested_day(workspace, day), workspace.scanner.instrument
    workspace.scanner.model()  # Says which reference is missing.
    is_near = any(workspace.archive.days(instrument, day - DELIVERY_REACH, day + DELIVERY_REACH))
    if not is_near and not workspace.deliveries.of_day(day):
        raise MissingInputError(f"no measurement lies within {DELIVERY_REACH.days} days of {day}")
    return day


def best_plan(workspace: Workspace, day: date) -> Plan:
    """That of a redelivery, from all data at hand. Whatever the workers have not computed is computed here."""
    return workspace.history(compute=True).plan(day, data_until(workspace, redeliverable(workspace, day), best=True))


def data_until(workspace: Workspace, day: date, best: bool = False) -> date:
    """The last day whose measurements a delivery of `day` uses.

    That is its own day, so that its numbers do not depend on when it is made. But its files replace any
    published earlier for the same days, so once a later delivery is out it takes all data, as does a
    redelivery (`best`), and it never knows less than an earlier one of its day. Days before the reference day
    can only be delivered in hindsight.
    """
    deliveries, newest = workspace.deliveries, workspace.data_time()
    if newest and (best or _is_overtaken(workspace, day, "published") or day < workspace.profile.reference_day):
        return max(day, newest.date())
    return max([day, *(made.provenance.data_until for made in deliveries.readable(deliveries.of_day(day)))])


def _is_overtaken(workspace: Workspace, day: date, *states: State) -> bool:
    """A delivery for a week that the data have not reached, as an earlier mfactor could make, overtakes none."""
    later = [day_of(name) for name in workspace.deliveries.standing().named(*states) if day_of(name) > day]
    now, rules = later and workspace.now(), workspace.profile.delivery
    return any(not now or delivered_days(other, rules)[0] <= now.date() for other in later)
