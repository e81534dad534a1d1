"""dataset.html: what a data set was made from, what it lacks, and how it differs from what was delivered."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mfactor.pipeline.dataset.contents import Contents, DatasetDay, Difference, Remark
from mfactor.pipeline.plots import Graph, Plot
from mfactor.science.delivery.verdict import Grade
from mfactor.views.pages import render


class Run(NamedTuple):
    """Successive days with findings of the same checks, and the worst finding of each check, the largest last."""

    first: date
    last: date
    remarks: list[Remark]


class Month(NamedTuple):
    name: str
    days: int
    rms: float
    worst_day: date
    worst: Difference


def runs(days: Sequence[DatasetDay], grade: Grade) -> Iterator[Run]:
    def remarks(day: DatasetDay) -> list[Remark]:
        return [remark for remark in day.remarks if remark.grade == grade and (grade == "hold" or day.md5)]

    def size(remark: Remark) -> float:
        return np.inf if remark.error is None else remark.error

    for checks, group in groupby(days, lambda day: sorted({remark.check for remark in remarks(day)})):
        run = list(group)
        worst = (max((r for day in run for r in remarks(day) if r.check == check), key=size) for check in checks)
        if checks:
            yield Run(run[0].date, run[-1].date, sorted(worst, key=size))


def document(contents: Contents) -> bytes:
    compared = {day.date: day.difference for day in contents.days if day.difference and day.difference.rms is not None}
    by_state = Counter(name.partition("_")[0].removeprefix("state") for name in contents.inputs.measurements)
    return render(
        "mfactor.views.pages",
        "dataset.html",
        contents=contents,
        order=contents.order,
        left_out=list(runs(contents.days, "hold")),
        warned=list(runs(contents.days, "warning")),
        by_state=sorted(by_state.items()),
        months=list(_months(compared)),
        unreadable=sum(bool(day.difference) for day in contents.days) - len(compared),
        picture=_picture(compared) if compared else None,
    ).encode()


def _months(compared: dict[date, Difference]) -> Iterator[Month]:
    for name, group in groupby(compared, lambda day: f"{day:%Y-%m}"):
        days = list(group)
        worst = max(days, key=lambda day: abs(compared[day].largest or 0.0))
        rms = float(np.sqrt(np.mean([(compared[day].rms or 0.0) ** 2 for day in days])))
        yield Month(name, len(days), rms, worst, compared[worst])


def _picture(compared: dict[date, Difference]) -> bytes:
    from mfactor.views.figures import chart_png

    sizes = 100 * np.abs(np.array([(difference.largest, difference.rms) for difference in compared.values()], float))
    graphs = [
        Graph(name, list(compared), row, "markers") for name, row in zip(("largest", "rms"), sizes.T, strict=True)
    ]
    return chart_png(Plot("Difference from the delivered file", "", "difference (%)", graphs))
