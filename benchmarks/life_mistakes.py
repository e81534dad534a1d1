"""A campaign of operators' mistakes on one life: is any published in silence, and is its cause named?

The sound life is delivered once. A trial takes it up in some week, makes its mistake, and delivers on until a check
objects that did not object to the sound week, or until the mistake is over.
"""

import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np

from life_instruments import DAY, Life
from life_product import Product, copy_home, slot_of
from life_spoiling import spoil_header, spoil_signal, spoil_table
from life_summary import Row, Runs, all_rows
from life_weeks import delivered
from mfactor.archive.report import Report
from mfactor.arrays import Floats
from mfactor.config.loading import HOME_CONFIG
from mfactor.errors import InputError
from mfactor.formats.table import table_text
from mfactor.science.instrument.measurement import Measurement

FEED_KINDS = {"frozen": 0.03, "frozen_band": 0.03, "band_ramp": 0.03}
KINDS = {
    "header": 0.13,
    "signal": 0.19,
    "reference": 0.11,
    "record": 0.10,
    "table": 0.12,
    "batch": 0.12,
    "ramp": 0.09,
    "commands": 0.05,
} | FEED_KINDS
# Of the mistakes in a file or a table, this share is in the first delivery, which has less to go by.
FIRST_SHARE = 0.15
BAND_RAMP, BAND_RAMP_DAYS = 0.05, 120
# A finding has the day on which a feed went wrong if it is within this many days.
DATED_DAYS = 14
WRONG = 0.005


@dataclass(frozen=True)
class Mistake:
    """It is made in the delivery of number `week`, and followed for `weeks`. `spoil` changes what arrives.

    A cause is right if it has one of the `names`, and the day `began` if there is one.
    """

    what: str
    names: list[str]
    week: int
    weeks: int
    spoil: Callable[[list[Measurement], Product], list[Measurement]] = lambda arrivals, _: arrivals
    table: tuple[str, str] | None = None
    began: date | None = None


class Campaign:
    """`home` has the life's configuration, and gets neighbours."""

    def __init__(self, life: Life, home: Path) -> None:
        self._open = partial(Product, fits={})
        self._life, self._profile, self._home, self._product = life, life.profile, home, self._open(home)
        self._trials = count()
        self._sound: list[tuple[Row, Floats | None]] = []
        self._arrivals, self._truth = cache(lambda week: life.arrivals(life.days[week])), cache(self._true_corrections)
        profile = life.profile
        self._views = [
            (path, at) for path in profile.delivered if profile.paths[path].scan for at in profile.scan(path)
        ]
        self._limits = profile.by_pixel([channel.check_limit - 1 for channel in profile.channels])
        shortest_nm = min(map(profile.shortest_checked_nm, profile.channels))
        self._judged = ~profile.blind & (profile.nominal_wavelength_nm >= shortest_nm)

    def trial(self, random: np.random.Generator, kind: str | None = None) -> Row:
        shares = KINDS if self._life.simulator else FEED_KINDS
        drawn = str(random.choice(list(shares), p=np.array([*shares.values()]) / sum(shares.values())))
        kind = kind or drawn
        row = {"kind": kind, "told": None, "named": None, "error": 0.0, "of_limit": 0.0, "masked": False}
        if kind == "commands":
            return row | self._commands(random)
        draw = (
            self._feed
            if kind in FEED_KINDS
            else {"table": self._table, "batch": self._many, "ramp": self._many}.get(kind, self._file)
        )
        mistake = draw(kind, random)
        row |= {"what": mistake.what, "day": self._life.days[mistake.week]}
        try:
            return self._follow(mistake, row)
        except InputError as refusal:
            return row | {"told": "refused", "said": str(refusal)}

    def _follow(self, mistake: Mistake, row: Row) -> Row:
        home = self._before(mistake.week)
        if mistake.table:
            name, text = mistake.table
            (home / f"{name}.csv").write_text(text)
            if name not in (config := (home / HOME_CONFIG).read_text()):
                (home / HOME_CONFIG).write_text(f'{config}{name} = "{name}.csv"\n')
        product = self._open(home)
        for week in range(mistake.week, min(mistake.week + mistake.weeks, len(self._life.days))):
            product.receive(mistake.spoil(self._arrivals(week), product))
            (report, seen), (sound, _) = delivered(product, self._life.days[week]), self._sound_week(week)
            row["weeks"] = week - mistake.week + 1
            if not report:
                return row | {"told": "no delivery", "said": " | ".join(seen["problems"])}
            known = {grade: {found["check"] for found in sound[grade]} for grade in ("holds", "warnings")}
            known["warnings"] |= known["holds"]
            for grade, told in (("holds", "held"), ("warnings", "warned")):
                if new := [found for found in seen[grade] if found["check"] not in known[grade]]:
                    said = " | ".join(f"{found['text']} [{found['cause']}]" for found in new)
                    return row | {"told": told, "named": _is_named(mistake, new), "said": said}
            error, of_limit = self._error(product, report, week)
            if report.verdict == "publish":
                row |= {"error": max(row["error"], error), "of_limit": max(row["of_limit"], of_limit)}
            else:
                row["masked"] |= of_limit > 1
        return row

    def _file(self, kind: str, random: np.random.Generator) -> Mistake:
        is_old = kind in ("reference", "record")
        week = 0 if is_old else self._any_week(random, FIRST_SHARE)
        sound = self._recent(week, random)
        if kind == "reference":
            sound = random.choice([m for m in self._life.measured(self._profile.reference_day) if m.state != 60])
        if kind == "record":
            sound = random.choice([m for m in self._arrivals(0) if m.time.date() != self._profile.reference_day])
        is_header = kind == "header" or (is_old and random.random() < 0.3)
        what, spoilt = (
            spoil_header(sound, self._profile, random) if is_header else spoil_signal(sound, self._profile, random)
        )

        def spoil(arrivals: list[Measurement], product: Product) -> list[Measurement]:
            return [
                new for m in arrivals for new in (product.through_a_file(spoilt) if m.source == sound.source else [m])
            ]

        names = [slot_of(spoilt), f"{sound.source}.csv", f"pixels of state {sound.state}"]
        return Mistake(f"{sound.source}: {what}", names, week, 1 if is_old else 2, spoil)

    def _table(self, kind: str, random: np.random.Generator) -> Mistake:
        """The polarisation table is edited, or one of the two that the product lacks is supplied with a fault."""
        truth = self._life.simulator.truth
        film, first = truth.instrument.keydata.contaminant, self._profile.reference_day
        days = [first + number * DAY for number in range((self._life.days[-1] - first).days + 1)]
        texts = {
            "polarisation": (self._home / "polarisation.csv").read_text(),
            "contaminant": table_text(
                {"wavelength_nm": film.wavelength_nm, "n": film.values[0], "k": film.values[1]}, "Simulated."
            ),
            "solar_activity": table_text(
                {"date": days, "index": list(map(truth.effects.activity.index_on, days))}, "Simulated."
            ),
        }
        what, text = spoil_table(texts[name := str(random.choice(list(texts), p=[0.5, 0.25, 0.25]))], random)
        return Mistake(f"{name}: {what}", [name], self._any_week(random, FIRST_SHARE), 1, table=(name, text))

    def _many(self, kind: str, random: np.random.Generator) -> Mistake:
        """By 1 to 5 %, in one channel or in all: a batch as it comes or as new versions, or a ramp over weeks."""
        profile, size = self._profile, random.choice([-1, 1]) * np.exp(random.uniform(*np.log([0.01, 0.05])))
        channel = random.integers(1 - len(profile.channels), len(profile.channels) + 1)
        change = size * ((profile.channel_number == channel) | (channel < 1))
        solar = [state for state in profile.states if state.is_solar]
        groups = [profile.states, solar, solar, *map(profile.states_of, dict.fromkeys(state.path for state in solar))]
        states = tuple(sorted(state.id for state in groups[random.integers(len(groups))]))
        days = int(random.choice([21, 42, 120] if kind == "ramp" else [3, 10, 30, 500]))
        is_resent = kind == "batch" and (days == 500 or random.random() < 0.5)
        weeks = 1 if is_resent else days // 7 + 2
        week = self._any_week(random, weeks=weeks)
        start = self._life.days[week] - (days if is_resent else int(random.integers(1, 8))) * DAY

        def is_hit(m: Measurement) -> bool:
            return m.state in states and start < m.time.date() <= start + days * DAY

        def wrong(m: Measurement) -> Measurement:
            return replace(
                m, signal=m.signal * (1 + change * ((m.time.date() - start).days / days if kind == "ramp" else 1))
            )

        hit = list(filter(is_hit, self._until(week + weeks - 1)))

        def spoil(arrivals: list[Measurement], _: Product) -> list[Measurement]:
            return [*arrivals, *map(wrong, hit)] if is_resent else [wrong(m) if is_hit(m) else m for m in arrivals]

        what = f"states {states}, {days} days, {size:+.1%}" + f" in channel {channel}" * bool(channel > 0)
        names = [*map(slot_of, hit), *(f"{self._profile.state(state).path} path" for state in states)]
        # A change of all solar paths is rightly called one of the gain.
        names += [*(f"state {state}:" for state in states), *["gain:"] * ({state.id for state in solar} <= {*states})]
        return Mistake(what + ", resent" * is_resent, names, week, weeks, spoil)

    def _feed(self, kind: str, random: np.random.Generator) -> Mistake:
        """Every state repeats its last values, in all channels or in one. Or one channel ramps away in all states."""
        weeks, channel = BAND_RAMP_DAYS // 7 + 1, self._profile.channels[random.integers(len(self._profile.channels))]
        week, size = self._any_week(random, weeks=weeks), BAND_RAMP * random.choice([-1, 1])
        start = self._life.days[week] - int(random.integers(1, 8)) * DAY
        where = (self._profile.channel_number == channel.number) | (kind == "frozen")
        last = {m.state: m.signal for m in self._until(week) if m.time.date() <= start}

        def wrong(m: Measurement) -> Measurement:
            ramped = m.signal * (1 + size * min((m.time.date() - start).days / BAND_RAMP_DAYS, 1))
            return replace(m, signal=np.where(where, ramped if kind == "band_ramp" else last[m.state], m.signal))

        def spoil(arrivals: list[Measurement], _: Product) -> list[Measurement]:
            return [wrong(m) if m.time.date() > start else m for m in arrivals]

        name = f"{channel.wavelength_polynomial[0]:g} nm" if channel.is_band else f"channel {channel.number}"
        what = f"{'all' if kind == 'frozen' else name} after {start}" + f", {size:+.0%}" * (kind == "band_ramp")
        return Mistake(what, ["" if kind == "frozen" else name], week, weeks, spoil, began=start)

    def _commands(self, random: np.random.Generator) -> Row:
        """A wrong version of a file comes at some point among an operator's commands. What do processors end with?"""
        day = self._life.days[week := self._any_week(random)]
        what, spoilt = spoil_signal(self._recent(week, random), self._profile, random)
        steps = random.choice(["run", "run", "redeliver", "withdraw", "exclude", "include"], 4).tolist()
        steps.insert(int(random.integers(3)), "send")
        (product := self._open(self._before(week))).receive(self._arrivals(week))
        row, is_withdrawn = {"what": f"{spoilt.source}: {what}, in: {' '.join(steps)}", "day": day}, False
        for step in steps:
            before = product.published(day)
            if step == "send":
                try:
                    product.receive(product.through_a_file(spoilt))
                except InputError as refusal:
                    return row | {"told": "refused", "said": str(refusal)}
            elif step == "run":
                product.deliver(day, releasing=False)
                if is_withdrawn and product.published(day) and not before:
                    return row | {"error": np.inf, "of_limit": np.inf, "said": "what was withdrawn came back"}
            else:
                made = product.command(step, day, spoilt)
                is_withdrawn = (is_withdrawn and not (made and made.status == "published")) or bool(
                    step == "withdraw" and before
                )
        if not (report := product.published(day)):
            return row | {"told": "no delivery"}
        if report.verdict != "publish" or product.is_said_to_be_outdated(report):
            return row | {"told": "warned"}
        return row | dict(zip(("error", "of_limit"), self._error(product, report, week), strict=True))

    def _any_week(self, random: np.random.Generator, first_share: float = 0.0, weeks: int = 2) -> int:
        return 0 if random.random() < first_share else int(random.integers(1, max(len(self._life.days) - weeks + 1, 2)))

    def _recent(self, week: int, random: np.random.Generator) -> Measurement:
        """The newest measurements have no neighbour after them, and are drawn more often."""
        since = self._life.days[week] - int(random.choice([2, 7])) * DAY
        return random.choice([m for m in self._arrivals(week) if m.time.date() > since])

    def _until(self, week: int) -> list[Measurement]:
        return [m for earlier in range(min(week + 1, len(self._life.days))) for m in self._arrivals(earlier)]

    def _before(self, week: int) -> Path:
        self._sound_week(week)
        # Two trials may make deliveries of one name, and the product remembers a delivery by its path.
        shutil.rmtree(trials := self._home.with_name("trials"), ignore_errors=True)
        return copy_home(self._home.with_name(f"before_{week}"), trials / str(next(self._trials)))

    def _sound_week(self, week: int) -> tuple[Row, Floats | None]:
        for number in range(len(self._sound), week + 1):
            copy_home(self._home, self._home.with_name(f"before_{number}"))
            self._product.receive(self._arrivals(number))
            report, row = delivered(self._product, self._life.days[number])
            self._sound.append((row, report and self._corrections(self._product, report)))
        return self._sound[week]

    def _corrections(self, product: Product, report: Report) -> Floats:
        """By day, view and pixel: each m-factor, and the correction at the ends and the middle of each scan."""
        return np.array(
            [
                [
                    *(files.mfactors[path] for path in self._profile.delivered),
                    *(files.correction.factor(path, **at.by_name) for path, at in self._views),
                ]
                for files in (product.files(report, found.date) for found in report.days)
            ]
        )

    def _true_corrections(self, day: date) -> list[Floats]:
        simulator = self._life.simulator
        across = [simulator.correction(path, day, at) for path, at in self._views]
        return [*(simulator.end_to_end(path, day) for path in self._profile.delivered), *across]

    def _error(self, product: Product, report: Report, week: int) -> tuple[float, float]:
        """The largest, and the largest over its channel's limit, from the sound delivery or the truth if nearer."""
        truth = [self._truth(found.date) for found in report.days] if self._life.simulator else None
        found, rights = self._corrections(product, report), (self._sound_week(week)[1], truth)
        error = np.min([np.abs(found / np.array(right) - 1) for right in rights if right is not None], axis=0)
        error = error.max(axis=(0, 1))
        return float(error[self._judged].max()), float((error / self._limits)[self._judged].max())


def _is_named(mistake: Mistake, findings: list[Row]) -> bool | None:
    """Whether the first cause is right, and None if none is given."""
    if not (found := next((found for found in findings if found["cause_kind"] != "unknown"), None)):
        return None
    text = found["cause"] + found["text"] * bool(mistake.began)
    days = map(date.fromisoformat, re.findall(r"\d{4}-\d\d-\d\d", f"{found['since'] or text}"))
    is_dated = not mistake.began or any(abs(day - mistake.began) <= DATED_DAYS * DAY for day in days)
    return is_dated and found["code"] != "real_change" and any(name in text for name in mistake.names)


def outcome(row: Row) -> str:
    """Silent is beyond the limit in some week with no warning. Masked is beyond it with only the sound week's."""
    return "SILENT" if row["of_limit"] > 1 else row["told"] or ("masked" if row["masked"] else "within the limit")


def figures(runs: Runs) -> Iterator[str]:
    rows = all_rows(runs)
    for kind in (*sorted({row["kind"] for row in rows}), "all"):
        own = [row for row in rows if kind in ("all", row["kind"])]
        named = [row["named"] for row in own if row["named"] is not None]
        weeks = [row["weeks"] for row in own if row["told"] and "weeks" in row]
        delay = f"; told after {np.median(weeks):g} weeks, at most {max(weeks)}" if weeks else ""
        yield f"{kind:<12}{dict(Counter(map(outcome, own)))}; cause right in {sum(named)} of {len(named)}{delay}"
    yield f"published with no warning and over {WRONG:.1%} wrong: {sum(row['error'] > WRONG for row in rows)}"
    for seed, run in runs.items():
        for row in (row for row in run if row["error"] > WRONG or row["of_limit"] > 1):
            size = f"{row['error']:.2%}, {row['of_limit']:.2f} of the limit"
            yield f"  {seed}, trial {row['trial']}: {size}; {row['kind']}, {row['what']}"
