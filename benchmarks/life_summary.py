"""The figures of the life benchmark, from its rows. A run is the rows of one instrument."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]
Runs = Mapping[int, Sequence[Row]]
# The content check, and the two that see the same move at other angles and in single infrared pixels.
OF_A_MOVE = {"content (holds)", "correction (holds)", "pixels (holds)", "pixels (warnings)"}


def all_rows(runs: Runs) -> list[Row]:
    return [row for run in runs.values() for row in run]


def checks_of(row: Row) -> set[str]:
    """The checks that held or warned. Those of a move are left out if the truth fails the content check there too."""
    checks = {f"{finding['check']} ({grade})" for grade in ("holds", "warnings") for finding in row[grade]}
    if row["verdict"] == "none":
        return {"no delivery"}
    return checks - OF_A_MOVE if is_truly_beyond(row) else checks


def is_truly_beyond(row: Row) -> bool:
    return bool(row.get("content_fails")) and {*row["content_fails"]} <= {*row["truth_fails"]}


def accuracy(runs: Runs) -> Iterator[str]:
    yield "seed   age  weeks    scan   M_CAL  worst week     2 sigma cover   held or warned"
    medians = {}
    for seed, run in runs.items():
        if not (rows := [row for row in run if "calculated" in row]):
            yield f"{seed}: no delivery"
            continue
        sizes = np.array([[row["calculated"][name] for name in ("scan", "m_cal")] for row in rows])
        medians[seed] = np.median(sizes, axis=0)
        covered = " ".join(f"{np.mean(_pulls(rows, day) < 2):7.1%}" for day in ("calculated", "predicted"))
        yield (
            f"{seed} {run[0]['age_years']:5.1f} {len(rows):6} "
            + " ".join(f"{size:7.3%}" for size in (*medians[seed], *sizes.max(axis=0)))
            + f" {covered} {sum(bool(checks_of(row)) for row in run):6}"
        )
    rows = [row for row in all_rows(runs) if "calculated" in row]
    for number, (name, title) in enumerate((("scan", "across the scan"), ("m_cal", "M_CAL")) if rows else ()):
        own, ahead = ([row[day][name] for row in rows] for day in ("calculated", "predicted"))
        worst = max(medians, key=lambda seed: medians[seed][number])
        yield (
            f"{title}: median week {np.median(own):.3%}, worst instrument's median {medians[worst][number]:.3%} "
            f"(seed {worst}), worst week {max(own):.3%}; a week ahead, median {np.median(ahead):.3%}"
        )
    for day in ("calculated", "predicted") if rows else ():
        pulls, sigma = _pulls(rows, day), _stated(rows, day, "sigma")
        yield f"{day}: 2 sigma cover {np.mean(pulls < 2):.1%} of {pulls.size} errors; by channel, in %:"
        yield _line("covered", 100 * np.mean(pulls < 2, axis=0))
        yield _line("median sigma", 100 * np.median(sigma, axis=0))
        yield _line("median error", 100 * np.median(pulls * sigma, axis=0))


def forecast(runs: Runs) -> Iterator[str]:
    rows = [row for row in all_rows(runs) if "ahead" in row]
    for title, own in (
        ("all", rows),
        ("with no true change beyond a limit", [r for r in rows if not r["truth_fails"]]),
    ):
        if not own:
            continue
        errors = {name: np.array([row["ahead"][name] for row in own]) for name in own[0]["ahead"]}
        means = {name: values.mean(axis=0) for name, values in errors.items()}
        ratio = means["forecast"] / means["last_measurement"]
        overall = means["forecast"].mean() / means["last_measurement"].mean()
        yield f"a week ahead, {len(own)} weeks ({title}): {overall:.2f} of the last measurement; by channel, in %:"
        yield from (_line(name.replace("_", " "), 100 * values) for name, values in means.items())
        yield _line("ratio", ratio)
        yield _line("worst forecast", 100 * errors["forecast"].max(axis=0))


def verdicts(runs: Runs) -> Iterator[str]:
    rows = all_rows(runs)
    told = [row for row in rows if checks_of(row)]
    yield f"verdicts: {dict(Counter(row['verdict'] for row in rows))}"
    yield f"held or warned of: {len(told)} of {len(rows)} weeks, {len(told) / len(rows):.1%}"
    yield from (f"  {check}: {count}" for check, count in Counter(c for r in told for c in checks_of(r)).most_common())
    blaming = [row for row in rows if any(found.get("cause_kind") == "measurement" for found in row["holds"])]
    yield f"  holds that blame a measurement: {len(blaming)}"
    if beyond := [row for row in told if row.get("truth_fails")]:
        yield f"  in {len(beyond)} of these weeks the truth itself fails the content check"
    if apart := [f"{seed}: {row['day']}" for seed, run in runs.items() for row in run if is_truly_beyond(row)]:
        yield f"apart from those, held by the content check where the truth fails it too: {len(apart)}"
        yield "  " + ", ".join(apart)
    for problem, count in Counter(problem for row in rows for problem in row["problems"]).most_common(5):
        yield f"refused {count} times: {problem}"


def cost(runs: Runs) -> Iterator[str]:
    """The first week also takes in the earlier years, and is left out."""
    later = [row for run in runs.values() for row in run[1:]]
    if not later:
        return
    steps = dict.fromkeys(step for row in later for step in row["cpu_s"])
    means = ", ".join(f"{step} {np.mean([row['cpu_s'].get(step, 0) for row in later]):.2f}" for step in steps)
    total = sum(sum(row["cpu_s"].values()) for row in all_rows(runs))
    yield f"the product's CPU seconds in a week: {means}; {total / 60:.1f} minutes in all"
    by_year: dict[int, list[float]] = {}
    for row in later:
        by_year.setdefault(int(row["age_years"]) + 1, []).append(
            row["cpu_s"].get("estimate", 0) + row["cpu_s"].get("issue", 0)
        )
    years = ", ".join(f"{year}: {np.median(times):.2f}" for year, times in sorted(by_year.items()))
    yield f"  the median of estimate and issue, by year of life: {years}"


def _stated(rows: Sequence[Row], day: str, name: str) -> np.ndarray:
    """By figure and channel."""
    return np.vstack([path[name] for row in rows for path in row[day]["stated"].values()] or [np.nan])


def _pulls(rows: Sequence[Row], day: str) -> np.ndarray:
    return np.abs(_stated(rows, day, "error")) / _stated(rows, day, "sigma")


def _line(title: str, values: np.ndarray) -> str:
    return f"  {title:<17}" + " ".join(f"{value:7.3f}" for value in values)
