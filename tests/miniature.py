"""A spectrometer with SCIAMACHY's light paths and 384 pixels, on which a delivery takes a fraction of a second."""

import os
import pickle
import shutil
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np

from mfactor.archive.measurements import Entry
from mfactor.config.profiles import SCIAMACHY
from mfactor.pipeline.gate.draft import draft
from mfactor.science.instrument.measurement import Measurement
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor.views.wording import worded
from mfactor_deliver.actions import redeliver
from parsing_once import parsing_once
from support import OPERATOR, archive, open_workspace

DAY, WEEK = date(2010, 3, 22), timedelta(days=7)
PIXEL = np.arange(384)
# By channel: the first wavelength and the step in nm, the limit, and more keys.
_CHANNELS = (
    (250, 0.65, 1.05, ""),
    (312, 0.9, 1.02, ""),
    (400, 4, 1.01, ""),
    (1940, 1, 1.01, "smoothed = false\ncheck_median = true"),
)


def profile_head():
    """SCIAMACHY's profile without its channels, and without what depends on them."""
    head = SCIAMACHY.read_text().partition("# The polynomials give")[0].replace('"SCIAMACHY"', '"Miniature"')
    dropped = ("fit_pixels", "envisat", "pmd_", "wls_burn_days", "readouts")
    return "".join(line for line in head.splitlines(keepends=True) if not line.startswith(dropped))


def channels_text(pixels, channels):
    return "".join(
        f"[[channels]]\npixels = {pixels}\nwavelength_polynomial = [{nm}, {step}]\ncheck_limit = {limit}\n{more}\n"
        for nm, step, limit, more in channels
    )


def profile_text():
    return profile_head() + channels_text(96, _CHANNELS)


def simulator_in(folder):
    folder.mkdir(exist_ok=True)
    (folder / "miniature.toml").write_text(profile_text())
    truth = rough_truth(folder, seed=3, profile=folder / "miniature.toml")
    config = folder / "mfactor.toml"
    config.write_text("record_fit.derive_missing = false\n" + config.read_text())
    return Simulator(truth, seed=3, lost_fraction=0)


def record_of(simulator, first, last):
    """Every day of the span, and before it a monthly calibration from each quarter of a year."""
    reference_day = simulator.truth.instrument.profile.reference_day
    monthly = first - timedelta(days=60 + (first - reference_day).days % 30)
    days = [monthly - timedelta(days=90 * number) for number in range(4)]
    earlier = [simulator.measure(state, day) for day in days for state in simulator.states_on(day)]
    return [*earlier, *simulator.measurements(first, last)]


@contextmanager
def quick_files():
    """Writing NetCDF, drawing the plot and parsing would take nine tenths of the time, and have tests of their own."""
    with ExitStack() as stack:
        stack.enter_context(parsing_once())
        stack.enter_context(patch("mfactor.formats.correction_file.CorrectionFile.to_bytes", lambda f: pickle.dumps(f)))
        stack.enter_context(patch("mfactor_deliver.issue.ratio_plot", lambda *_: b""))
        stack.enter_context(patch("mfactor_deliver.actions.verify", lambda folder: []))
        for module in ("products", "processor"):
            reader = f"mfactor.pipeline.gate.{module}.read_product_file"
            stack.enter_context(patch(reader, lambda source: pickle.loads(source.data)))
        yield


@quick_files()
def build(folder):
    """Six weeks up to DAY and a few days of the year before, with the delivery of the week before."""
    simulator = simulator_in(folder)
    workspace = open_workspace(folder)
    archive(workspace, record_of(simulator, DAY - 6 * WEEK, DAY - WEEK))
    report = redeliver(workspace, DAY - WEEK, OPERATOR)
    assert report.verdict == "publish", report.findings[0]
    archive(workspace, simulator.measurements(DAY - timedelta(days=6), DAY))
    Miniature(folder, simulator).report()


class Miniature:
    def __init__(self, home, simulator):
        self.home, self.simulator, self.workspace = home, simulator, open_workspace(home)

    @classmethod
    def copied(cls, built, home, simulator):
        def copy(old, new):
            is_immutable = Path(old).relative_to(built).parts[0] in ("archive", "results", "deliveries")
            (os.link if is_immutable else shutil.copy2)(old, new)

        shutil.copytree(built, home, ignore=shutil.ignore_patterns("locks"), copy_function=copy)
        return cls(home, simulator)

    def forget_deliveries(self):
        for name in self.workspace.deliveries.published():
            shutil.rmtree(self.workspace.deliveries.folder(name))

    def configure(self, more="", without=None):
        config = self.home / "mfactor.toml"
        config.write_text((config.read_text().replace(f"{without} =", "# ") if without else config.read_text()) + more)
        self.workspace = open_workspace(self.home)

    def entries(self, states, first, last=None):
        store, last = self.workspace.archive, last or first
        found = (
            entry for day in store.days("spectrometer", first, last) for entry in store.entries("spectrometer", day)
        )
        return [entry for entry in found if int(entry.kind[5:]) in states]

    def remove(self, entries):
        for entry in entries:
            (
                self.workspace.home.archive / f"{self.workspace.profile.archive}/{entry.time:%Y/%m/%d}/{entry.id}.avro"
            ).unlink()

    def resend(self, entries, change):
        """`change` gives a measurement's new fields, or a factor of its signal. The old versions stay."""
        sound = [self.workspace.archive.load(entry, Measurement) for entry in entries]
        changes = [change(m) for m in sound]
        spoilt = [
            replace(m, **(c if isinstance(c, dict) else {"signal": m.signal * c}))
            for m, c in zip(sound, changes, strict=True)
        ]
        archive(self.workspace, spoilt)
        return list(map(Entry.of, spoilt))

    def spoil(self, entries, change):
        spoilt = self.resend(entries, change)
        self.remove(set(entries) - set(spoilt))
        return spoilt

    def report(self, change=lambda outlook: None, day=DAY):
        plan = self.workspace.history(compute=True).plan(day, day)
        change(outlook := plan.compute())
        return worded(draft(self.workspace, plan, outlook).report)
