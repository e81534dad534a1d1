"""Deliver a life week by week, and hold each delivery's files against the truth."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

import numpy as np

from life_instruments import WEEK, Life
from life_product import DayFiles, Product, failed_channels, graded
from life_summary import Row
from measures import END_DEG, MIDDLE_DEG, checked_pixels, rms, scan_angle_error
from mfactor.archive.report import Report
from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.distance import sun_distance_au
from mfactor.simulation.spectrometer import Simulator


def delivered(product: Product, day: date) -> tuple[Report | None, Row]:
    """One Monday, and what every mode notes of it."""
    report = product.deliver(day)
    row = {
        "day": day,
        "verdict": report.verdict if report else "none",
        "holds": graded(report, "hold") if report else [],
        "warnings": graded(report, "warning") if report else [],
        "model_day": product.model_day(),
        "problems": [*product.problems],
        "cpu_s": dict(product.cpu_s),
    }
    product.cpu_s.clear()
    product.problems.clear()
    return report, row


def weeks(life: Life, product: Product) -> Iterator[Row]:
    simulator, profile, last = life.simulator, life.profile, LastMeasurements(life.profile)
    true = lru_cache(maxsize=32)(lambda day: {path: simulator.end_to_end(path, day) for path in profile.delivered})
    for day in life.days:
        product.receive(arrived := life.arrivals(day))
        last.note(arrived)
        report, row = delivered(product, day)
        row["age_years"] = 10 * profile.decades(day)
        if report:
            own, ahead = product.files(report, day), product.files(report, day + WEEK)
            row["calculated"] = errors(own, day, report, simulator)
            row["predicted"] = errors(ahead, day + WEEK, report, simulator)
            rivals = {"forecast": ahead.mfactors, "last_measurement": last.mfactors(), "last_estimate": own.mfactors}
            row["ahead"] = {
                name: np.mean(
                    [by_channel(values[path] / truth, profile) for path, truth in true(day + WEEK).items()], 0
                )
                for name, values in rivals.items()
            }
            row["content_fails"] = [check.channel for check in report.check.channels if not check.passed]
            row["truth_fails"] = failed_channels([true(d.date) for d in report.days], true(day - WEEK), profile)
        yield row


def errors(files: DayFiles, day: date, report: Report, simulator: Simulator) -> Row:
    """`stated` has an error and its sigma for each figure of the day in delivery.json, by path, angle and channel."""
    profile = simulator.truth.instrument.profile
    middle, end = (simulator.correction("nadir", day, Angles.of({"esm_angle": deg})) for deg in (MIDDLE_DEG, END_DEG))
    calibration = files.mfactors["calibration"] / simulator.end_to_end("calibration", day) - 1
    pixels, stated = [channel.check_pixels[0] for channel in profile.channels], {}
    for path in profile.delivered:
        if not (rows := [row for row in report.uncertainty if (row.date, row.path) == (day, path)]):
            continue
        found = [
            files.correction.factor(path, **angles.by_name) / simulator.correction(path, day, angles) - 1
            if profile.paths[path].scan
            else files.mfactors[path] / simulator.end_to_end(path, day) - 1
            for angles in profile.scan(path, len(rows))
        ]
        stated[path] = {"error": np.array(found)[:, pixels], "sigma": np.array([r.total_percent for r in rows]) / 100}
    return {
        "scan": rms(scan_angle_error(files.correction, end / middle, profile)),
        "m_cal": rms(calibration[checked_pixels(profile)]),
        "stated": stated,
    }


def by_channel(ratio: Floats, profile: Profile) -> list[float]:
    """The median error of each channel's checked pixels."""
    ranges = (channel.check_pixels for channel in profile.channels)
    return [float(np.median(np.abs(ratio[first : last + 1] - 1))) for first, last in ranges]


class LastMeasurements:
    """The baseline, which needs no product: each path's newest measurement over its reference, both smoothed."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._references, self._newest = profile, dict[int, Measurement](), dict[str, Measurement]()

    def note(self, measurements: list[Measurement]) -> None:
        for measurement in sorted(measurements, key=lambda measurement: measurement.time):
            self._references.setdefault(measurement.state, measurement)
            self._newest[self._profile.state(measurement.state).path] = measurement

    def mfactors(self) -> dict[str, Floats]:
        return {path: self._signal(self._references[m.state]) / self._signal(m) for path, m in self._newest.items()}

    def _signal(self, measurement: Measurement) -> Floats:
        profile = self._profile
        signal = (
            measurement.signal * sun_distance_au(measurement.time) ** profile.state(measurement.state).distance_exponent
        )
        for channel in profile.spectral_channels:
            span = profile.pixels_of(channel)
            signal[span] = np.convolve(
                signal[span], np.ones(profile.smoothing_pixels if channel.smoothed else 1), "same"
            )
        return signal
