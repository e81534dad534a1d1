"""Is the stated uncertainty of a ten-year trend true? A Monte Carlo over simulated radiometers.

Each has its own film, growth, bench, lamp and noise, and the product gets only its polarisation table. Its record goes
through the record fit and the smoother into a file for every fourth week. The error of the correction then has a trend,
which is compared with what `Corrections.series` states, and with two simple readings of the total uncertainty.
"""

import argparse
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from life_instruments import radiometer_life
from life_product import Product
from measures import rms
from mfactor import Corrections
from mfactor.pipeline.calibration import renewal
from mfactor.pipeline.gate.products import day_products
from mfactor.pipeline.long_timeline import PART_DAYS
from mfactor.runtime.logs import configure_logs

YEARS, EVERY_DAYS, ANGLES = 10, 28, (20.0, 45.0, 70.0)
READINGS = ("in parts", "total, as random", "total, as one mode")


def trial(home, seed, measured_every):
    """By angle and band, in % a year: the trend of the error, and its 1 sigma by each of `READINGS`."""
    life, product = radiometer_life(home, seed), Product(home)
    first = life.profile.reference_day
    days = [first + timedelta(days=number) for number in range(round(365.25 * YEARS))]
    product.receive(m for day in days[::measured_every] for m in life.measured(day))
    renewal.renew(workspace := product.workspace, lambda done: None)
    (folder := home / "files").mkdir()
    history, now, chosen = workspace.history(compute=True), datetime.now(UTC), days[::EVERY_DAYS]
    for part in np.array_split(chosen, round(len(days) / PART_DAYS)):
        for values in map(history.support(part[0], part[-1], days[-1]).timeline().at, part):
            made = day_products(values, workspace.scanner.model(), workspace.settings.delivery, now, False, True)
            (folder / made.entry.file).write_bytes(made.files["nc"])
    years = np.arange(len(chosen)) * EVERY_DAYS / 365.25
    weights, rows = (years - years.mean()) / np.sum((years - years.mean()) ** 2), []
    for deg in ANGLES:
        times, bands_nm = np.array(chosen, "datetime64[D]"), life.profile.nominal_wavelength_nm
        series = Corrections.open(folder).series("earth", time=times, wavelength_nm=bands_nm, scan_angle=deg)
        true = [life.simulator.correction("earth", day, life.profile.path_angles("earth").at([deg])) for day in chosen]
        total = np.sqrt(sum(series[name].values ** 2 for name in series.correction.unc_comps))
        stated = series.trend_uncertainty.values, np.sqrt(weights**2 @ total**2), np.abs(weights @ total)
        rows.append([100 * weights @ np.log(series.correction.values / true), *stated])
    return np.moveaxis(rows, 1, 0)


def main(first_seed, count, measured_every):
    configure_logs("benchmark", "critical")
    found = []
    for seed in range(first_seed, first_seed + count):
        with tempfile.TemporaryDirectory() as folder:
            found.append(own := trial(Path(folder), seed, measured_every))
        print(
            f"{seed}: {rms(own[0]):.4f}, stated {rms(own[1]):.4f} % a year; {rms(own[0] / own[1]):.2f} sigma rms",
            flush=True,
        )
    error, *stated = np.moveaxis(found, 1, 0)
    for name, sigma in zip(READINGS, stated, strict=True):
        z = error / sigma
        print(f"{name}: {rms(z):.2f} sigma rms, {np.mean(np.abs(z) < 2):.0%} within 2, the worst {np.abs(z).max():.1f}")
    z = error / stated[0]
    print("in parts, by angle:", *(f"{rms(z[:, n]):.2f}" for n in range(len(ANGLES))))
    print("and by band:", *(f"{rms(z[..., n]):.2f}" for n in range(z.shape[-1])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--measured-every", type=int, default=1, metavar="N", help="keep only every Nth day")
    main(**vars(parser.parse_args()))
