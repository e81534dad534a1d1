"""AATSR's drift table, delivered week by week. The only truth is the table itself, a week later."""

from collections.abc import Iterator

import numpy as np

from life_instruments import WEEK, Life
from life_product import Product
from life_summary import Row, Runs, all_rows
from life_weeks import delivered


def weeks(life: Life, product: Product) -> Iterator[Row]:
    (reference,) = life.measured(life.profile.reference_day)
    for day in life.days:
        product.receive(life.arrivals(day))
        report, row = delivered(product, day)
        row["age_years"] = 10 * life.profile.decades(day)
        if report:
            now, later = (reference.signal / life.measured(when)[0].signal for when in (day, day + WEEK))
            own, ahead = (product.files(report, when).mfactors["calibration"] for when in (day, day + WEEK))
            (stated,) = (found.total_percent for found in report.uncertainty if found.date == day + WEEK)
            row["errors"] = {"calculated": own / now - 1, "forecast": ahead / later - 1, "last value": now / later - 1}
            row["sigma"] = np.array(stated) / 100
            row["film_nm"] = [found.thickness_nm["optics"] for found in report.days if found.date <= day]
        yield row


def figures(runs: Runs) -> Iterator[str]:
    if not (rows := [row for row in all_rows(runs) if "errors" in row]):
        return
    yield f"{len(rows)} deliveries, {rows[0]['day']} to {rows[-1]['day']}. Errors in %: each band, all, worst"
    for name in rows[0]["errors"]:
        errors = 100 * np.array([row["errors"][name] for row in rows])
        sizes = *np.sqrt(np.mean(errors**2, axis=0)), np.sqrt(np.mean(errors**2)), np.abs(errors).max()
        yield f"  {name:<11}" + " ".join(f"{size:7.3f}" for size in sizes)
    errors, sigma = np.array([row["errors"]["forecast"] for row in rows]), np.array([row["sigma"] for row in rows])
    yield f"2 sigma cover {np.mean(np.abs(errors) < 2 * sigma):.1%} of forecasts; median sigma {np.median(sigma):.3%}"
    for run in runs.values():
        if (film_nm := np.array([row["film_nm"] for row in run if "film_nm" in row], dtype=float)).size:
            within, between = np.abs(np.diff(film_nm)), np.abs(film_nm[1:, 0] - film_nm[:-1, -1])
            yield (
                f"the film goes from {film_nm[0, 0]:.1f} to {film_nm[-1, -1]:.1f} nm. Its largest daily step is "
                f"{within.max():.2f} nm within a delivery, and {between.max(initial=0):.2f} nm from one to the next"
            )
