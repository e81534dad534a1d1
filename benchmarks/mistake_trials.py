"""The mistakes of the campaign, and one trial of each. The tests run a few."""

import os
import shutil
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mfactor.archive.audit import Operator
from mfactor.archive.files import write_atomically
from mfactor.archive.measurements import Entry
from mfactor.archive.report import REPORT
from mfactor.config.loading import load_settings
from mfactor.conversion import to_json
from mfactor.errors import InputError
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.gate.draft import Draft, draft
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.correction_check import log_changes
from mfactor.science.instrument.measurement import Measurement
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.issue import issue

# A week of ordinary change, in which the gate's limits hide the most.
FIRST, DAY, WEEK = date(2010, 2, 1), date(2010, 3, 22), timedelta(days=7)
WRONG = 0.005
PIXEL = np.arange(8192)
TABLES = ("contaminant", "polarisation", "etalon", "bad_pixels", "solar_activity")


class Outcome(NamedTuple):
    seed: int
    kind: str
    mistake: str
    verdict: str
    error: float
    named: bool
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


def deliver(workspace: Workspace, day: date) -> Draft:
    """Published even if it is held, as after a release, and with only the files that the next delivery reads."""
    made = drafted(workspace, day)
    report = replace(made.report, status="published")
    files = {name: data for name, data in made.files.items() if name.endswith(report.own_day.file)}
    for name, data in (files | {REPORT: to_json(report).encode()}).items():
        write_atomically(workspace.home.deliveries / report.name / name, data, power_cut="anything")
    return made


class Campaign:
    """A record with the week before published. A third of the trials lack that delivery, and have less to go by."""

    def __init__(self, folder: Path) -> None:
        self._folder, base = folder, folder / "base"
        self._measurements = list(Simulator(rough_truth(base, seed=3), seed=3).measurements(FIRST, DAY))
        workspace = self._open(base)
        for measurement in self._measurements:
            workspace.archive.add(measurement, Source(measurement.source, b""))
        plan = workspace.history(compute=True).plan(DAY - WEEK, DAY - WEEK)
        assert issue(workspace, plan, plan.compute(), Operator("campaign", "the week before")).status == "published"
        self._clean, self._profile = self._draft(workspace), workspace.profile
        assert not self._clean.report.hold_reasons
        self._lit = Processor(workspace.scanner.model(), workspace.deliveries, workspace.configurations).lit

    def trial(self, seed: int) -> Outcome:
        random, home = np.random.default_rng([seed, 13]), self._folder / "trial"
        kind = str(random.choice(["header", "signal", "reference", "table"], p=[0.25, 0.35, 0.2, 0.2]))
        table = str(random.choice(TABLES))
        # With no earlier delivery, nothing can tell that a table of the last three kinds is not the one meant.
        is_first = random.random() < 1 / 3 and (kind != "table" or table in TABLES[:2])
        shutil.rmtree(home, ignore_errors=True)
        unwanted = shutil.ignore_patterns("published", "locks", *["deliveries"] * is_first)
        shutil.copytree(self._folder / "base", home, copy_function=os.link, ignore=unwanted)
        try:
            mistake, names = (
                self._spoil_table(home, table, random) if kind == "table" else self._spoil_file(home, kind, random)
            )
            made = self._draft(self._open(home))
        except InputError as error:
            return Outcome(seed, kind, "", "refused", 0.0, True, str(error))
        changes = (
            change
            for new, old in zip(made.applied, self._clean.applied, strict=True)
            for _, change in log_changes(new.corrections, old.corrections, self._lit, self._profile)
        )
        error = max(float(np.nanmax(np.abs(change))) for change in changes)
        said = " | ".join(
            line
            for line in (*made.report.hold_reasons, *made.report.warnings)
            if line not in self._clean.report.warnings
        )
        named = any(name in said for name in names)
        verdict = "held" if made.report.hold_reasons else "right" if error <= WRONG else "warned" if named else "SILENT"
        return Outcome(seed, kind, mistake + ", in a first delivery" * is_first, verdict, error, named, said)

    def _spoil_table(self, home: Path, table: str, random: np.random.Generator) -> tuple[str, list[str]]:
        path = home / f"{table}.csv"
        what, text = spoil_table(path.read_text(), random)
        path.unlink()  # It is a link to the original.
        path.write_text(text)
        return f"{table}: {what}", [table]

    def _spoil_file(self, home: Path, kind: str, random: np.random.Generator) -> tuple[str, list[str]]:
        references = [m for m in self._measurements if m.time.year == 2003 and m.state != 60]
        # The newest measurements have no neighbour after them, and are drawn more often.
        recent = [m for m in self._measurements if m.time.date() > DAY - timedelta(days=int(random.choice([2, 7, 14])))]
        sound = (pool := references if kind == "reference" else recent)[random.integers(len(pool))]
        is_header = kind == "header" or (kind == "reference" and random.random() < 0.3)
        what, spoilt = (spoil_header if is_header else spoil_signal)(sound, random)
        next(home.glob(f"archive/**/{Entry.of(sound).id}.avro")).unlink()
        workspace, source = self._open(home), Source(f"{sound.source}.csv", spectrum_text(spoilt).encode())
        for measurement in workspace.read(source).measurements:
            workspace.archive.add(measurement, source)
        names = [Entry.of(spoilt).slot, source.name, f"fit of {spoilt.time.date()}"]
        return f"{sound.source}: {what}", names + [f"state {sound.state}"] * (kind == "reference")

    def _open(self, home: Path) -> Workspace:
        workspace = Workspace(load_settings(home))
        workspace.prepare()
        return workspace

    def _draft(self, workspace: Workspace) -> Draft:
        plan = workspace.history(compute=True).plan(DAY, DAY)
        return draft(workspace, plan, plan.compute())
