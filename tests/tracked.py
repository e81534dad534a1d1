"""The running estimate of a simulated instrument, with no archive and no files."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.pipeline.monitors.history import Method, SupportingDays
from mfactor.science.instrument.options import FitOptions, Priors, TimelineOptions
from mfactor.science.model.day import ScannerDay
from mfactor.science.observe.ratios import ratios_of
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.fit import fit_record
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from miniature import profile_text

DAY, WEEK = timedelta(days=1), timedelta(days=7)


def span(first, last):
    return [first + number * DAY for number in range((last - first).days + 1)]


def small_simulator(folder, seed, text=None):
    """With all effects, on the miniature's 384 pixels unless another profile is given."""
    folder.mkdir(exist_ok=True)
    (folder / "profile.toml").write_text(text or profile_text())
    return Simulator(rough_truth(folder, seed, profile=folder / "profile.toml"), seed, lost_fraction=0)


class Mission:
    """`keydata` replaces fields of the true key data. No solar index is given unless they have one."""

    def __init__(self, simulator, **keydata):
        true, self.simulator, self._measured = simulator.truth.instrument, simulator, {}
        self.profile = profile = true.profile
        instrument = replace(true, keydata=replace(true.keydata, **{"solar_activity": None} | keydata))
        self.model = ScannerModel(instrument, {m.state: m for m in self.measurements(profile.reference_day)})

    def measurements(self, day):
        if day not in self._measured:
            self._measured[day] = [self.simulator.measure(state, day) for state in self.simulator.states_on(day)]
        return self._measured[day]

    def calibrated(self, until, factor=lambda m: 1.0):
        """With the model of every third monthly calibration, the first two weeks and the last four."""
        first = self.profile.reference_day
        days = sorted({*span(first, first + 2 * WEEK), *span(first, until)[::90], *span(until - 4 * WEEK, until)})
        fit = fit_record(days, lambda day: self._scaled(day, factor), self.model, FitOptions(), Priors())
        self.model = replace(self.model, instrument=self.model.instrument.with_model(fit.model))
        return self

    def days(self, first, last, factor=lambda m: 1.0):
        """`factor` multiplies a measurement's signal."""
        ratios = {day: ratios_of(self._scaled(day, factor), self.model) for day in span(first, last)}
        return [
            ScannerDay(day, tuple(ratio.observation for ratio in own), None, (), (), True)
            for day, own in ratios.items()
            if own
        ]

    def support(self, days, first=None, last=None, **options):
        """By default of a delivery on the last of the days."""
        method = Method(FitOptions(), Priors(), TimelineOptions(**options))
        first, last = first or days[-1].day - WEEK, last or days[-1].day + WEEK
        return SupportingDays(self.model, method, first, last, days, [], [])

    def error(self, values, path="calibration"):
        """Of ln(m-factor), by pixel."""
        return np.log(values.paths[path].end_to_end / self.simulator.end_to_end(path, values.day))

    def _scaled(self, day, factor):
        return [replace(m, signal=m.signal * factor(m)) for m in self.measurements(day)]
