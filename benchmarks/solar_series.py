"""Replay predictions on the real solar series, for the benchmark that reports them and the test that bounds them."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.smoother import Smoother
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import Priors
from mfactor.science.note.trend import robust_line
from mfactor.science.spectra.distance import sun_distance_au
from mfactor.science.track.series import Point, Series, times_of

SOLAR_SERIES = "flight/sol_nomfac2002-2012_mfac_NRT_238-282nm.dat"


def read_points(path: Path, instrument: Instrument) -> list[Point[Floats]]:
    points = []
    for row in map(str.split, path.read_text().splitlines()):
        time = datetime.fromisoformat(row[0]).replace(hour=19, tzinfo=UTC)
        value = np.log([float(row[2]) * sun_distance_au(time) ** 2])
        points.append(Point(time.date(), instrument.profile.orbit.number_at(time), value))
    return points


def prediction_errors(
    path: Path, instrument: Instrument, undisturbed: bool = False, step: int = 1
) -> dict[str, Floats]:
    """Of each method, 7 days ahead of every day. All methods get the same points."""
    points = read_points(path, instrument)
    by_day, errors = {point.day: point for point in points}, []
    for number in range(28, len(points), step):
        last = points[number]
        if not (target := by_day.get(last.day + timedelta(days=7))):
            continue
        crosses = instrument.ice_cycle(last.orbit, last.day) != instrument.ice_cycle(target.orbit, target.day)
        if undisturbed and (crosses or any(instrument.is_disturbed(p.orbit, p.day) for p in (last, target))):
            continue
        used = Series(points[max(number - 60, 0) : number + 1]).trend_points(instrument, 28)
        times, values, when = times_of(used), np.array([point.value for point in used]), target.day.toordinal()
        line = np.polyfit(times - when, values[:, 0], min(1, len(used) - 1))[-1:]
        window = [
            point
            for point in points[max(number - const.WINDOW_BEFORE.days, 0) : number + 1]
            if not instrument.is_disturbed(point.orbit, point.day)
        ] or [last]
        smoother = Smoother(
            times_of(window),
            np.array([p.value for p in window]),
            np.array([Priors().jitter ** 2]),
            np.ones((len(window), 1)),
        )
        predictions = smoother.at(when, np.ones(1)).value, values[-1], robust_line(times, values).at(when), line
        errors.append(np.abs(np.concatenate(predictions) - target.value))
    return dict(zip(("smoother", "last value", "note", "least squares"), np.array(errors).T, strict=True))


def errors_after_decontaminations(path: Path, instrument: Instrument) -> tuple[list[float], list[float]]:
    """Of the note method's trend, which shuns their spikes, and of a least-squares line that is fed them."""
    points, ours, plain = read_points(path, instrument), [], []
    for _, last_orbit in instrument.profile.decontaminations[3:]:
        end = sum(point.orbit <= last_orbit for point in points)
        for count in range(end + 7, end + 28):
            known, target = points[:count], points[count - 1].day.toordinal() + 7
            truth = np.median([point.value for point in points[count + 4 : count + 9]])
            used = Series(known).trend_points(instrument, 28)
            ours.append(robust_line(times_of(used), np.array([point.value for point in used])).at(target)[0] - truth)
            line = np.polyfit(times_of(known[-28:]), [point.value[0] for point in known[-28:]], 1)
            plain.append(np.polyval(line, target) - truth)
    return ours, plain
