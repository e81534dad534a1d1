"""The mistakes of the campaign, and one trial of each. The tests run a few."""

import os
import shutil
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mfactor.archive.audit import Operator
from mfactor.archive.deliveries import day_of
from mfactor.archive.files import write_atomically
from mfactor.archive.measurements import Entry
from mfactor.archive.report import REPORT
from mfactor.config.loading import load_settings
from mfactor.conversion import to_json
from mfactor.errors import InputError
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.gate.draft import Draft, draft
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.schedule import data_until
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.correction_check import log_changes
from mfactor.science.instrument.measurement import Measurement
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor.views.wording import explanation
from mfactor_deliver import actions
from mfactor_deliver.issue import issue

# A week of ordinary change, in which the gate's limits hide the most.
FIRST, DAY, WEEK = date(2008, 2, 4), date(2008, 3, 24), timedelta(days=7)
WRONG = 0.005
PIXEL = np.arange(8192)
TABLES = ("contaminant", "polarisation", "etalon", "bad_pixels", "solar_activity")


KINDS = {
    "header": 0.18,
    "signal": 0.24,
    "reference": 0.14,
    "table": 0.14,
    "batch": 0.13,
    "ramp": 0.12,
    "commands": 0.05,
}


class Mistake(NamedTuple):
    """A cause is right if it has one of the `names`. `lost` are the measurements that it may have taken away."""

    what: str
    names: list[str]
    lost: list[Measurement]


class Outcome(NamedTuple):
    """`named` is whether the first cause is right, and None if none is given."""

    seed: int
    kind: str
    mistake: str
    verdict: str
    error: float
    named: bool | None
    said: str


def factor(random: np.random.Generator) -> float:
    """From 1 %, which is about five times the jitter, to a slip of units."""
    return float(np.exp(random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.01), np.log(7)))))


def spoil_header(m: Measurement, random: np.random.Generator) -> tuple[str, Measurement]:
    step, days = (
        float(random.choice([-1, 1]) * np.exp(random.uniform(0, 3.5))),
        int(random.choice([-30, -6, -1, 1, 6, 365])),
    )
    other = int(random.choice([state for state in (49, 53, 60, 61, 62) if state != m.state]))
    esm, asm = m.angles_deg["esm_angle"], m.angles_deg.get("asm_angle")
    angles = {
        f"esm_angle {step:+.1f}": m.angles_deg | {"esm_angle": esm + step},
        f"asm_angle {step:+.1f}": m.angles_deg | {"asm_angle": (asm or 0) + step},
        "esm_angle doubled": m.angles_deg | {"esm_angle": 2 * esm},
        "angles swapped": {"esm_angle": asm or 90 - esm, "asm_angle": esm},
        "angles in radians": {name: np.radians(deg) for name, deg in m.angles_deg.items()},
        "no angles": {},
    }
    changes = {
        **{name: {"angles_deg": values} for name, values in angles.items()},
        f"time {days:+} days": {"time": m.time + timedelta(days=days)},
        f"time and orbit {-abs(days):+} days": {
            "time": m.time - timedelta(days=abs(days), minutes=1),
            "orbit": m.orbit - round(14.3 * abs(days)),
        },
        f"orbit {100 * days:+}": {"orbit": abs(m.orbit + 100 * days)},
        f"state {other}": {"state": other},
    }
    name = random.choice(list(changes))
    return name, replace(m, **changes[name])


def spoil_signal(m: Measurement, random: np.random.Generator) -> tuple[str, Measurement]:
    start, width, size = int(random.integers(8192)), int(np.exp(random.uniform(0, 7))), factor(random)
    part, fill = (start <= PIXEL) & (start + width > PIXEL), random.choice([0, -999, np.nan, 65535, 1e20, -1])
    channel, shift = start // 1024 == PIXEL // 1024, int(random.choice([-3, -1, 1, 2]))
    signals = {
        f"signal x {size:.4g}": m.signal * size,
        f"pixels {start}+{width} x {size:.4g}": np.where(part, m.signal * size, m.signal),
        f"pixels {start}+{width} = {fill}": np.where(part, fill, m.signal),
        f"channel {start // 1024 + 1} x {size:.4g}": np.where(channel, m.signal * size, m.signal),
        f"channel {start // 1024 + 1} reversed": np.where(channel, m.signal.reshape(8, -1)[:, ::-1].ravel(), m.signal),
        f"column moved by {shift} rows": np.roll(m.signal, shift),
        "dark signal left in": m.signal + np.median(m.signal) * random.uniform(0.001, 0.02),
        "energy for photons": m.signal * 500 / m.wavelength_nm,
        "rounded to two digits": np.array([float(f"{value:.2g}") for value in m.signal]),
    }
    grids = {"wavelengths in micrometres": m.wavelength_nm / 1000, "wavelengths in air": m.wavelength_nm / 1.00028}
    name = random.choice([*signals, *grids], p=np.array([3, 3, 3, 2, 1, 1, 1, 1, 1, 0.5, 0.5]) / 17)
    return name, replace(m, signal=signals[name]) if name in signals else replace(m, wavelength_nm=grids[name])


def spoil_table(text: str, random: np.random.Generator) -> tuple[str, str]:
    notice, names, *rows = text.splitlines()
    names, cells = names.split(","), np.array([row.split(",") for row in rows], dtype=object)
    column, size = int(random.integers(min(1, len(names) - 1), len(names))), factor(random)
    values, what = (
        cells[:, column].astype(float),
        random.choice(["scaled", "scaled", "zero", "negated", "swapped", "moved", "cut"]),
    )
    if what == "swapped":
        cells[:, [column, column - 1]] = cells[:, [column - 1, column]]
    elif what == "cut":
        cells = cells[: random.integers(1, len(cells))]
    else:
        changed = {
            "scaled": values * size,
            "zero": 0 * values,
            "negated": -values,
            "moved": np.roll(values, random.integers(1, 9)),
        }[what]
        cells[:, column] = [f"{round(value) if names[column] == 'pixel' else value:.9g}" for value in changed]
    return f"{names[column]} {what}" + f" x {size:.4g}" * (what == "scaled"), "\n".join(
        [notice, ",".join(names), *map(",".join, cells), ""]
    )


def record_of(simulator: Simulator, first: date, last: date) -> list[Measurement]:
    """Every day of the span, and before it a monthly calibration from each quarter of a year."""
    reference_day = simulator.truth.instrument.profile.reference_day
    monthly = first - timedelta(days=60 + (first - reference_day).days % 30)
    days = [monthly - timedelta(days=90 * number) for number in range(4)]
    earlier = [simulator.measure(state, day) for day in days for state in simulator.states_on(day)]
    return [*earlier, *simulator.measurements(first, last)]


def open_home(home: Path) -> Workspace:
    workspace = Workspace(load_settings(home))
    workspace.prepare()
    return workspace


def drafted(workspace: Workspace, day: date) -> Draft:
    plan = workspace.history(compute=True).plan(day, day)
    return draft(workspace, plan, plan.compute())


def deliver(workspace: Workspace, day: date, is_whole: bool = False) -> Draft:
    """Published even if it is held, as after a release. With the same tables, the next one reads only its own day."""
    made = drafted(workspace, day)
    report = replace(made.report, status="published")
    files = {name: data for name, data in made.files.items() if is_whole or report.own_day.file in name}
    for name, data in (files | {REPORT: to_json(report).encode()}).items():
        write_atomically(workspace.home.deliveries / report.name / name, data, guarantee="none")
    return made


class Campaign:
    """A record with the week before published. A third of the trials lack that delivery, and have less to go by."""

    def __init__(self, folder: Path, instrument_seed: int = 3) -> None:
        self._folder, base = folder, folder / "base"
        simulator = Simulator(rough_truth(base, instrument_seed), instrument_seed)
        self._measurements, workspace = record_of(simulator, FIRST, DAY), open_home(base)
        for measurement in self._measurements:
            workspace.archive.add(measurement, Source(measurement.source, b""))
        deliver(workspace, DAY - WEEK, is_whole=True)
        self._clean, self._profile = drafted(workspace, DAY), workspace.profile
        self.is_clean = self._clean.report.verdict == "publish"
        self._lit = Processor(workspace.scanner.model(), workspace.deliveries, workspace.configurations).lit

    def trial(self, seed: int, kind: str | None = None) -> Outcome:
        random = np.random.default_rng([seed, 13])
        drawn, table = str(random.choice(list(KINDS), p=list(KINDS.values()))), str(random.choice(TABLES))
        kind = kind or drawn
        # With no earlier delivery, nothing can tell that a table of the last three kinds is not the one meant.
        is_first = random.random() < 1 / 3 and (kind != "table" or table in TABLES[:2])
        home = self._copy("trial", is_first)
        if kind == "commands":
            return self._commands(seed, home, is_first, random)
        try:
            if kind == "table":
                mistake = self._spoil_table(home, table, random)
            else:
                mistake = (self._spoil_many if kind in ("batch", "ramp") else self._spoil_file)(home, kind, random)
            made = drafted(open_home(home), DAY)
        except InputError as error:
            return Outcome(seed, kind, "", "refused", 0.0, None, str(error))
        report, error = made.report, self._error(made.applied, self._clean.applied)
        if report.verdict == "publish" and error > WRONG and mistake.lost:
            error = min(error, self._error_beside_gap(made.applied, mistake.lost, is_first))
        causes = [*report.causes, *(found.cause for found in report.graded("warning") if found.cause)]
        cause = next((cause for cause in causes if cause.kind != "unknown"), None)
        named = cause and any(name in f"{cause.subject} {explanation(cause)}" for name in mistake.names)
        verdict = {"hold": "held", "warn": "warned", "publish": "right" if error <= WRONG else "SILENT"}[report.verdict]
        said = f"[{cause}] " + " | ".join((*report.hold_reasons, *report.warnings))
        return Outcome(seed, kind, mistake.what + ", in a first delivery" * is_first, verdict, error, named, said)

    def _commands(self, seed: int, home: Path, is_first: bool, random: np.random.Generator) -> Outcome:
        """A wrong version of a file comes at some point among an operator's commands. What do processors end with?"""
        workspace, operator = open_home(home), Operator("campaign", "a trial")
        deliveries, recent = workspace.deliveries, self._since(DAY - WEEK)
        what, spoilt = spoil_signal(sound := recent[random.integers(len(recent))], random)
        steps = list(random.choice(["run", "run", "redeliver", "withdraw", "exclude", "include"], 4))
        steps.insert(int(random.integers(3)), "send")
        is_withdrawn = came_back = False
        for step in steps:
            published = [name for name in deliveries.published() if day_of(name) == DAY]
            with suppress(InputError):
                if step == "send":
                    self._send(workspace, spoilt)
                elif step == "run":
                    plan = workspace.history(compute=True).plan(DAY, data_until(workspace, DAY))
                    came_back |= issue(workspace, plan, plan.compute()).status == "published" and is_withdrawn
                elif step == "redeliver":
                    is_withdrawn &= actions.redeliver(workspace, DAY, operator).status != "published"
                elif step == "withdraw" and published:
                    is_withdrawn = bool(actions.withdraw(workspace, published[-1], operator))
                elif step != "withdraw":
                    actions.set_excluded(
                        workspace, workspace.archive.find(Entry.of(spoilt).slot)[-1:], step == "exclude", operator
                    )
        mistake = f"{spoilt.source}: {what}, in: {' '.join(steps)}"
        if not (published := [name for name in deliveries.published() if day_of(name) == DAY]):
            return Outcome(seed, "commands", mistake, "unpublished", 0.0, None, "")
        report = deliveries.report(published[-1])
        processor = Processor(workspace.scanner.model(), deliveries, workspace.configurations)
        error = self._error(days := [processor.of_delivery(report, day) for day in report.days], self._clean.applied)
        if error > WRONG and Entry.of(sound).id in workspace.audit.excluded():
            error = min(error, self._error_beside_gap(days, [sound], is_first))
        is_told = report.warnings or report.name in [found.delivery for found in affected_deliveries(workspace)]
        verdict = "SILENT" if came_back or (error > WRONG and not is_told) else "warned" if is_told else "right"
        return Outcome(seed, "commands", mistake, verdict, error, None, " | ".join(report.warnings))

    def _spoil_table(self, home: Path, table: str, random: np.random.Generator) -> Mistake:
        path = home / f"{table}.csv"
        what, text = spoil_table(path.read_text(), random)
        path.unlink()  # It is a link to the original.
        path.write_text(text)
        return Mistake(f"{table}: {what}", [table], [])

    def _spoil_file(self, home: Path, kind: str, random: np.random.Generator) -> Mistake:
        references = [m for m in self._measurements if m.time.year == 2003 and m.state != 60]
        # The newest measurements have no neighbour after them, and are drawn more often.
        recent = self._since(DAY - timedelta(days=int(random.choice([2, 7, 14]))))
        sound = (pool := references if kind == "reference" else recent)[random.integers(len(pool))]
        is_header = kind == "header" or (kind == "reference" and random.random() < 0.3)
        what, spoilt = (spoil_header if is_header else spoil_signal)(sound, random)
        self._remove(home, [sound])
        self._send(open_home(home), spoilt)
        names = [Entry.of(spoilt).slot, f"{sound.source}.csv", f"pixels of state {sound.state}"]
        return Mistake(f"{sound.source}: {what}", names, [sound] * (kind != "reference"))

    def _spoil_many(self, home: Path, kind: str, random: np.random.Generator) -> Mistake:
        """By 1 to 5 %, in one channel or in all: a batch as a step or as new versions, and a ramp over weeks."""
        size, channel = (
            random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.01), np.log(0.05))),
            random.integers(-7, 9),
        )
        where = np.where(channel == PIXEL // 1024 + 1, 1, channel < 1)
        states = [(49, 53, 60, 61, 62), (49, 53, 60, 62), (49, 53, 60, 62), (62,), (49,), (53, 60)][random.integers(6)]
        days = int(random.choice([21, 42, 180] if kind == "ramp" else [3, 10, 30, 500]))
        # Where every day was wrong from the start, only the versions that it replaces can tell.
        is_resent = kind == "batch" and (days == 500 or random.random() < 0.5)
        start, workspace = DAY - timedelta(days=days), open_home(home)
        sound = [m for m in self._since(start) if m.state in states]
        self._remove(home, [] if is_resent else sound)
        for m in sound:
            share = (m.time.date() - start).days / days if kind == "ramp" else 1
            workspace.archive.add(replace(m, signal=m.signal * (1 + size * share * where)), Source(m.source, b""))
        if kind == "ramp" and workspace.deliveries.published():
            # The ramp is in last week's delivery too.
            shutil.rmtree(home / "deliveries")
            deliver(workspace, DAY - WEEK)
        what = (
            f"states {states}, {days} days, {size:+.1%}"
            + f" in channel {channel}" * bool(channel > 0)
            + ", resent" * is_resent
        )
        paths = [f"{self._profile.state(state).path} path" for state in states]
        return Mistake(what, [*(Entry.of(m).slot for m in sound), *paths], [])

    def _since(self, day: date) -> list[Measurement]:
        return [m for m in self._measurements if m.time.date() > day]

    def _copy(self, name: str, is_first: bool) -> Path:
        shutil.rmtree(home := self._folder / name, ignore_errors=True)
        unwanted = shutil.ignore_patterns("published", "locks", "audit*", *["deliveries"] * is_first)
        return shutil.copytree(self._folder / "base", home, copy_function=os.link, ignore=unwanted)

    def _remove(self, home: Path, measurements: list[Measurement]) -> None:
        for entry in map(Entry.of, measurements):
            (home / f"archive/sciamachy/{entry.time:%Y/%m/%d}/{entry.id}.avro").unlink()

    def _send(self, workspace: Workspace, spoilt: Measurement) -> None:
        source = Source(f"{spoilt.source}.csv", spectrum_text(spoilt).encode())
        for measurement in workspace.read(source).measurements:
            workspace.archive.add(measurement, source)

    def _error_beside_gap(self, days: list[Applied], lost: list[Measurement], is_first: bool) -> float:
        """A file that is misdated, unusable or excluded leaves a gap, and to have a gap is not to be wrong."""
        self._remove(gapped := self._copy("gapped", is_first), lost)
        return self._error(days, drafted(open_home(gapped), DAY).applied)

    def _error(self, days: list[Applied], right: list[Applied]) -> float:
        """The largest in any lit pixel of any day's files, at any angle."""
        return max(
            float(np.nanmax(np.abs(change)))
            for new, old in zip(days, right, strict=True)
            for _, change in log_changes(new.corrections, old.corrections, self._lit, self._profile)
        )
