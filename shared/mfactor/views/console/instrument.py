"""What the record fit has learned, and a model on offer beside the one in force."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mfactor.archive.record_fits import FitSummary, RecordFits
from mfactor.errors import NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.calibration.models import ListedFit, Standing
from mfactor.pipeline.plots import Plot
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.record.report import RecordFit
from mfactor.views.console.memo import Memo
from mfactor.views.console.notice import Line, counted, day_text, label
from mfactor.views.keydata.figures import FitFigures, fit_figures, with_sigma
from mfactor.views.keydata.plots import Section, fit_sections

STANDINGS: dict[Standing, Line] = {
    "in force": Line("In force", "good"),
    "offered": Line("On offer"),
    "earlier": Line("Earlier"),
    "outdated": Line("Outdated"),
    "worse": Line("Rejected: predicts worse"),
}
# In the others, a second model's curves would only hide the first's.
OVERLAID = ("films", "index", "polarisation", "sources")


@dataclass(frozen=True, eq=False)
class Model:
    fit: FitSummary
    standing: Standing
    figures: FitFigures
    report: RecordFit

    @property
    def can_be_accepted(self) -> bool:
        return self.standing in ("offered", "earlier")


_REPORTS: Memo[tuple[FitFigures, RecordFit]] = Memo(4)


def chosen(fits: RecordFits, listed: Sequence[ListedFit], name: str | None) -> tuple[Model | None, Model | None]:
    """The one to show, and the one in force. With no name: that on offer, or that in force, or the newest."""

    def standing(wanted: Standing) -> ListedFit | None:
        return next((fit for fit in listed if fit.standing == wanted), None)

    def read(stored: ListedFit) -> Model:
        def both() -> tuple[FitFigures, RecordFit]:
            report = fits.report(stored.fit)
            return fit_figures(stored.fit, report), report

        return Model(
            stored.fit, stored.standing, *_REPORTS.get((stored.fit.name, stored.fit.time, stored.fit.sha256), both)
        )

    named = next((fit for fit in listed if fit.fit.name == name), None)
    if name and not named:
        raise NotFoundError(f"there is no record fit {quoted(name)}")
    in_force = standing("in force")
    shown = named or standing("offered") or in_force or next(iter(listed), None)
    return read(shown) if shown else None, read(in_force) if in_force else None


def figures_of(model: Model) -> dict[str, str]:
    """By name, for a column of the table that compares two."""
    fit, total = model.fit, model.figures.budget[0]
    rival = "the model then in force" if fit.compared_with else "the tables alone"
    held_out = counted(fit.left_out_days, "day")
    films = {
        f"Film on {label(film.surface)}, at the end": f"{with_sigma(film.thickness_nm, film.sigma_nm)} nm"
        for film in model.figures.films
    }
    return {
        "Record": f"{day_text(fit.first_day)} to {day_text(fit.last_day)}",
        "Measurements": f"{fit.measurements:,}, on {fit.days:,} days",
        "Reduced chi-square": f"{fit.reduced_chi_square:.2f}",
        "Error budget of the correction, 1 sigma": f"{100 * total.rms:.2f} % rms, at most {100 * total.largest:.2f} %",
        "Cross-validation: gain in log density": f"{fit.gain:+,.1f} on {held_out}, against {rival}"
        if fit.left_out_days
        else "no day could be held out",
        **films,
    }


def sections(shown: Model, in_force: Model | None, instrument: Instrument) -> list[Section]:
    """The curves of the model in force are dashed beside those of another."""
    of_fit = fit_sections(shown.report, instrument)
    if not in_force or in_force.fit == shown.fit:
        return of_fit
    others = {plot.title: plot for section in fit_sections(in_force.report, instrument) for plot in section.plots}
    return [
        replace(s, plots=list(_overlaid(s.plots, others)), remark=f"{s.remark} Dashed lines are the model in force.")
        if s.key in OVERLAID
        else s
        for s in of_fit
    ]


def _overlaid(plots: Sequence[Plot], others: dict[str, Plot]) -> Iterator[Plot]:
    for plot in plots:
        places = {graph.label: place for graph, place in plot.coloured()}
        dashed = [
            replace(
                g,
                label=f"{g.label}, in force",
                colour=places[g.label],
                style="lines",
                errors=(),
                band=None,
                dashed=True,
            )
            for g in (others[plot.title].graphs if plot.title in others else ())
            if g.label in places
        ]
        yield replace(plot, graphs=[*plot.graphs, *dashed])
