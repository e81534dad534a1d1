"""The real solar series: the distance correction, and predictions beside their baselines."""

import common  # isort: split

from datetime import UTC, datetime

import numpy as np

from mfactor.science.spectra.distance import sun_distance_au
from solar_series import SOLAR_SERIES, prediction_errors


def main() -> None:
    with common.simulated_home() as (workspace, _):
        instrument = workspace.instrument
    path = common.reference_data(SOLAR_SERIES)
    text = path.read_text()
    rows = [
        (datetime.fromisoformat(row[0]).replace(tzinfo=UTC), float(row[2])) for row in map(str.split, text.splitlines())
    ]
    raw, corrected = np.array(
        [(value, value * sun_distance_au(time) ** 2) for time, value in rows if time.year == 2007]
    ).T
    print(f"scatter in 2007: {raw.std() / raw.mean():.3%} as given, {corrected.std() / corrected.mean():.3%} corrected")

    for undisturbed in (False, True):
        errors = prediction_errors(path, instrument, undisturbed)
        print(f"error 7 days ahead of {errors['note'].size} days" + ", away from decontaminations" * undisturbed)
        for name, found in errors.items():
            print(f"  {name:<14} {found.mean():.4%} on average, {found.max():.2%} at worst")


if __name__ == "__main__":
    main()
