"""Radiometers that change in orbit: their last delivery, and the weeks after each event if nobody declares it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from life_instruments import DAY, WEEK, Life, mondays, radiometer_life
from life_product import Product
from life_summary import Row, Runs, all_rows
from life_weeks import delivered
from measures import rms

# The deliveries around an event: two before it, and six from its week on, the last of them over a month after it.
WEEKS_BEFORE, WEEKS_AFTER, MONTH = 2, 6, 30 * DAY
ASTRAY = 0.005


def deliveries(life: Life, home: Path) -> Iterator[Row]:
    """`error` and `sigma` are those of the delivery day, by angle and band: the scan's ends and its middle."""
    product, scan = Product(home), life.profile.scan("earth")
    for day in life.days:
        product.receive(life.arrivals(day))
        report, row = delivered(product, day)
        row["age_years"] = 10 * life.profile.decades(day)
        if report:
            correction = product.files(report, day).correction
            ratios = [
                correction.factor("earth", **at.by_name) / life.simulator.correction("earth", day, at) for at in scan
            ]
            sigma = [stated.total_percent for stated in report.uncertainty if stated.date == day]
            row |= {"error": np.array(ratios) - 1, "sigma": np.array(sigma) / 100}
        yield row


def undeclared(folder: Path, seed: int, is_uneven: bool) -> Iterator[Row]:
    """Each row is of the undeclared run, with the event of the last weeks and the declared run's row."""
    runs = []
    for name in ("undeclared", "declared"):
        (home := folder / name).mkdir()
        life = radiometer_life(home, seed, name, is_uneven)
        events = life.simulator.truth.changes.events
        firsts = (event.first_day + (-event.first_day.weekday() % 7) * DAY - WEEKS_BEFORE * WEEK for event in events)
        days = {day for first in firsts for day in mondays(first, WEEKS_BEFORE + WEEKS_AFTER)}
        runs.append(deliveries(replace(life, days=sorted({*days, *life.days})), home))
    for row, declared in zip(*runs, strict=True):
        recent = (e for e in events if e.first_day <= row["day"] < e.first_day + WEEKS_AFTER * WEEK)
        event = next(({"kind": e.kind, "day": e.first_day, "state": e.state} for e in recent), None)
        yield row | {"declared": declared, "event": event}


def last_day(runs: Runs) -> Iterator[str]:
    yield "seed  error, rms   70° over 20°   sigma   error over sigma: rms, largest"
    figures = []
    for seed, run in runs.items():
        if "error" not in (row := run[-1].get("declared", run[-1])):
            yield f"{seed}  no delivery"
            continue
        error, sigma = np.array(row["error"]), np.array(row["sigma"])
        figures.append(
            own := (rms(error), rms(error[-1] - error[0]), rms(sigma), rms(error / sigma), np.abs(error / sigma).max())
        )
        yield "{}  {:10.3%} {:14.3%} {:7.3%} {:23.2f} {:8.2f}  {}".format(seed, *own, row["verdict"])
    for title, of in (("median", np.median), ("worst", np.max)) if figures else ():
        yield "{:<6}{:10.3%} {:14.3%} {:7.3%} {:23.2f} {:8.2f}".format(title, *of(figures, axis=0))
    yield f"{len(figures)} of {len(runs)} were delivered"


def steps(runs: Runs) -> Iterator[str]:
    """A step is named if the first event that a finding advises to declare has its kind, its state and its week."""
    rows = all_rows(runs)
    both = [row for row in rows if "error" in row and "error" in row["declared"]]
    silent = [rms(np.subtract(row["error"], row["declared"]["error"])) for row in both if row["verdict"] == "publish"]
    yield f"undeclared: {len(both)} of {len(rows)} weeks were delivered in both runs, and {len(silent)} with no warning"
    astray = sum(error > ASTRAY for error in silent)
    yield f"  over {ASTRAY:.1%} rms from the declared run: {astray}, at most {max(silent, default=0):.2%}"
    for kind in ("gain_change", "source_change", "unavailable"):
        after = [[row for row in run if row["event"] and row["event"]["kind"] == kind] for run in runs.values()]
        after = [weeks for weeks in after if weeks]
        held = sum(row["verdict"] == "hold" for weeks in after for row in weeks)
        named = f"kind and week named in {sum(map(_is_named, after))} of {len(after)}; " * (kind != "unavailable")
        yield f"  {kind}: {named}{held} of {sum(map(len, after))} weeks held"
        if kind == "gain_change":
            later = [rms(np.array(row["error"])) for row in map(_a_month_later, after) if "error" in row]
            sizes = f"; median {np.median(later):.3%}, worst {max(later):.3%}" if later else ""
            yield f"    a month later, within {ASTRAY:.1%}: {sum(e <= ASTRAY for e in later)} of {len(after)}{sizes}"


def _is_named(weeks: list[Row]) -> bool:
    true = weeks[0]["event"]
    advised = (event for row in weeks for found in row["holds"] + row["warnings"] for event in found["declare"][:1])
    if not (first := next(advised, None)):
        return False
    is_dated = abs(date.fromisoformat(first["day"]) - date.fromisoformat(true["day"])) <= WEEK
    return is_dated and (first["kind"], first["state"]) == (true["kind"], true["state"])


def _a_month_later(weeks: list[Row]) -> Row:
    first = date.fromisoformat(weeks[0]["event"]["day"]) + MONTH
    return next((row for row in weeks if date.fromisoformat(row["day"]) >= first), {})
