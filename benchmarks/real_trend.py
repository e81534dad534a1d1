"""The real solar series: the distance correction, and predictions in the weeks after each decontamination."""

import common  # isort: split

from datetime import UTC, datetime

import numpy as np

from mfactor.degradation.series import Point, Series, times_of
from mfactor.degradation.trend import robust_line
from mfactor.spectra.distance import sun_distance_au


def main() -> None:
    with common.simulated_home() as (workspace, _):
        instrument, profile = workspace.instrument, workspace.profile
    text = common.reference_data("flight/sol_nomfac2002-2012_mfac_NRT_238-282nm.dat").read_text()
    rows = [
        (datetime.fromisoformat(row[0]).replace(tzinfo=UTC), float(row[2])) for row in map(str.split, text.splitlines())
    ]
    raw, corrected = np.array(
        [(value, value * sun_distance_au(time) ** 2) for time, value in rows if time.year == 2007]
    ).T
    print(f"scatter in 2007: {raw.std() / raw.mean():.3%} as given, {corrected.std() / corrected.mean():.3%} corrected")

    points = [
        Point(time.date(), profile.orbit.number_at(time.replace(hour=19)), np.log([value * sun_distance_au(time) ** 2]))
        for time, value in rows
    ]
    errors: dict[str, list[float]] = {"ours": [], "least squares over 28 days": []}
    for _, last_orbit in profile.decontaminations[3:]:
        end = sum(point.orbit <= last_orbit for point in points)
        for count in range(end + 7, end + 28):
            known, target = points[:count], points[count - 1].day.toordinal() + 7
            truth = np.median([point.value for point in points[count + 4 : count + 9]])
            used = Series(known).trend_points(instrument, 28)
            ours = robust_line(times_of(used), np.array([point.value for point in used])).at(target)[0]
            plain = np.polyval(np.polyfit(times_of(known[-28:]), [point.value[0] for point in known[-28:]], 1), target)
            for found, predicted in zip(errors.values(), (ours, plain), strict=True):
                found.append(abs(predicted - truth))
    for name, found in errors.items():
        print(
            f"{name}: error at 7 days {np.mean(found):.3%} on average, {max(found):.3%} at worst ({len(found)} cases)"
        )


if __name__ == "__main__":
    main()
