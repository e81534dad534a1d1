"""The real solar series: the distance correction, and predictions in the weeks after each decontamination."""

import common  # isort: split

from datetime import UTC, datetime

import numpy as np

from mfactor.science.spectra.distance import sun_distance_au
from solar_series import SOLAR_SERIES, errors_after_decontaminations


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

    ours, plain = np.abs(errors_after_decontaminations(path, instrument))
    for name, found in (("ours", ours), ("least squares over 28 days", plain)):
        print(
            f"{name}: error at 7 days {np.mean(found):.3%} on average, {max(found):.3%} at worst ({len(found)} cases)"
        )


if __name__ == "__main__":
    main()
