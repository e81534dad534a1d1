"""Radiometers whose film has flaws across the scan: with Earth views, without them, and from the views alone.

As a script, it measures what ten years of daily views at 16 angles add to the record fit's time and memory.
"""

import common  # isort: split

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from life_changes import deliveries
from life_instruments import DAY, RADIOMETER_WEEKS, Life, radiometer_life
from life_product import Product
from life_summary import Row, Runs
from measures import rms
from mfactor.arrays import Floats
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.units import DAYS_A_YEAR
from mfactor.simulation.earth import EarthSimulator
from mfactor.simulation.unknown_flaws import draw_unknown_flaw

TARGET = '\n[[states]]\nid = 4\nname = "Global mean"\npath = "earth"\nsource = "earth"\nnoise = 0.0025\n'
# Beside an uneven film, an instrument has one of these, by seed. The fit has no term for any.
FLAWS = ("graded_film", "rough_film", "angle_offset")


def flawed_life(
    home: Path, seed: int, target: str = TARGET, weeks: int = RADIOMETER_WEEKS, flaw: str | None = None, **scene: float
) -> Life:
    """It has daily Earth views if the text of a `target` is added to its profile."""
    home.mkdir()
    life = radiometer_life(home, seed, "declared", True, target, weeks)
    truth = life.simulator.truth
    further = draw_unknown_flaw(flaw or FLAWS[seed % len(FLAWS)], life.profile, seed)
    simulator = replace(life.simulator, truth=replace(truth, unknown_flaw=replace(truth.unknown_flaw, further=further)))
    earth = [EarthSimulator(simulator, own, **scene) for own in life.profile.targets]

    @cache
    def measured(day):
        return [*(simulator.measure(s, day) for s in simulator.states_on(day)), *(own.views(day) for own in earth)]

    return replace(life, simulator=simulator, measured=measured)


def compared(folder: Path, seed: int, flaw: str | None) -> Iterator[Row]:
    viewed, plain = flawed_life(folder / "with", seed, flaw=flaw), flawed_life(folder / "without", seed, "", flaw=flaw)
    plain = replace(plain, measured=lambda day: viewed.measured(day)[:-1])
    (row,), (without,) = deliveries(viewed, folder / "with"), deliveries(plain, folder / "without")
    yield row | {"without": without, "alone": alone(viewed), "of_polarisation": of_polarisation(viewed)}


def alone(life: Life) -> Floats:
    """The error of 70° over 20° by band, from plain least squares on the ratio of those two views.

    It has two harmonics and a cubic in time, and is given the mirror's true response to the scene's polarisation.
    """
    first, (last,) = life.profile.reference_day, life.days
    days = [first + n * DAY for n in range((last - first).days + 1)]
    views: Sequence[EarthViews] = [life.measured(day)[-1] for day in days]
    years = np.arange(len(days)) / DAYS_A_YEAR
    phases = 2 * np.pi * np.outer(years, (1, 2))
    terms = np.c_[np.vander(years, 4, increasing=True), np.sin(phases), np.cos(phases)]
    fitted = np.linalg.lstsq(terms, np.log([own.signal[-1] / own.signal[0] for own in views]))[0]
    return -np.log(_ratio(life, views[0].q[[0, -1]])) - terms[-1, 1:4] @ fitted[1:4]


def of_polarisation(life: Life) -> Floats:
    """What that error gains if the scene's light is taken for unpolarised."""
    q = EarthSimulator(life.simulator, life.profile.targets[0]).views(life.days[0]).q[[0, -1]]
    return np.log(_ratio(life, q) / _ratio(life, 0 * q))


def _ratio(life: Life, q: Floats) -> Floats:
    """The true correction at 70° over that at 20°, for light that has these q there."""
    then, now = (
        [life.simulator.response("earth", day, *own) for own in zip(life.profile.scan("earth", 2), q, strict=True)]
        for day in (life.profile.reference_day, life.days[0])
    )
    return then[1] / now[1] * now[0] / then[0]


def figures(runs: Runs) -> Iterator[str]:
    rows = [row for run in runs.values() for row in run]
    yield f"{len(rows)} instruments, {sum(row['verdict'] == 'publish' for row in rows)} published with no warning"
    yield "                     70° over 20°: median, worst   in all: median, worst   rms of error over sigma"
    for title, own in (("with Earth views", rows), ("without", [row["without"] for row in rows])):
        error, sigma = (np.array([row[name] for row in own]) for name in ("error", "sigma"))
        ratio, whole = [rms(e[-1] - e[0]) for e in error], list(map(rms, error))
        sizes = f"{np.median(ratio):21.3%} {max(ratio):7.3%} {np.median(whole):16.3%} {max(whole):7.3%}"
        yield f"{title:<18} {sizes} {rms(error / sigma):12.2f}"
    for title, share in (("the views alone", 1), ("and true optics", 0)):
        ratio = [rms(np.add(row["alone"], share * np.array(row["of_polarisation"]))) for row in rows]
        yield f"{title:<18} {np.median(ratio):21.3%} {max(ratio):7.3%}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, target in (("without", ""), ("with", TARGET)):
            life = flawed_life(home := Path(folder, name), 9500, target, 2 * RADIOMETER_WEEKS, angles=16)
            Product(home).receive(life.arrivals(life.days[0]))
            seconds, peak_mb = common.command("keydata", "fit", "--dry-run", "--home", home)
            print(f"ten years {name} Earth views: {seconds:.0f} s, {peak_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
