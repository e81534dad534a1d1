"""Fit the record under a progress bar, and print and write its report."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from pathlib import Path

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError
from mfactor.pipeline.calibration import deriving, models
from mfactor.pipeline.calibration.comparison import Comparison, compare
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import in_percent
from mfactor.runtime.parallel import in_parallel
from mfactor.science.record.report import RecordFit
from mfactor.views.keydata.figures import FitFigures, cautions, fit_figures, fit_findings, move_findings, table_findings
from mfactor.views.keydata.plots import Section, comparison_section, detector_section, fit_sections
from mfactor.views.keydata.seasons import season_table
from mfactor_cli import output
from mfactor_cli.options import local_operator
from mfactor_cli.output import print_json, print_table, say
from mfactor_cli.stored_tables import BACK, NEXT, warn_of_named


def fit(workspace: Workspace, wanted: Collection[str], dry_run: bool, page: Path | None, as_json: bool) -> None:
    before = workspace.instrument
    with in_percent("keydata fit", output) as advance:
        derived = deriving.derive(workspace, wanted, advance, in_parallel)
    fitted = derived.fitted
    report = fitted.report if fitted else None
    page = page or workspace.tables.reports / f"{datetime.now(UTC):%Y%m%d_%H%M%S}{'_dry_run' * dry_run}.html"
    moves = compare(report.model, workspace.scanner) if report else None
    stored = {} if dry_run else {name: str(workspace.tables.path(name)) for name in derived.tables}
    if not dry_run:
        warn_of_named(workspace, derived.tables)
        deriving.store(workspace, derived, local_operator(f"see {page.name}"))
    outcome = f"Stored: {', '.join(stored)}." if stored else "Nothing is stored."
    figures = fit_figures(fitted.summary, fitted.report) if fitted else None
    lines = [*move_findings(moves), *table_findings(derived, before)]
    detector = detector_section(derived.burn_in, derived.bad_intervals or (), workspace.profile)
    seasons = _write(workspace, page, outcome, figures, report, moves, lines, [detector])
    if as_json:
        print_json({"stored": stored, "skipped": derived.skipped} | _plain(figures, moves, page, seasons))
    else:
        _print(figures, [*lines, f"{outcome} {NEXT} {BACK}" if stored else outcome], page, seasons)


def report_stored(workspace: Workspace, name: str | None, page: Path | None, as_json: bool) -> None:
    fits = workspace.record_fits
    standings = {listed.fit.name: listed.standing for listed in models.listed_fits(fits, workspace.scanner)}
    if not (name := name or next(iter(standings), None)):
        raise InputError("the record has not been fitted; `mfactor keydata fit` does that")
    summary = fits.summary(name)
    report, page = fits.report(summary), page or workspace.tables.reports / f"{name}.html"
    # With other tables, its numbers give no correction.
    moves = None if standings[name] in ("in force", "outdated") else compare(report.model, workspace.scanner)
    figures, lines, outcome = fit_figures(summary, report), move_findings(moves), f"{name}: {standings[name]}."
    seasons = _write(workspace, page, outcome, figures, report, moves, lines, [])
    if as_json:
        print_json({"standing": standings[name]} | _plain(figures, moves, page, seasons))
    else:
        _print(figures, [*lines, outcome], page, seasons)


def _write(
    workspace: Workspace,
    page: Path,
    outcome: str,
    figures: FitFigures | None,
    report: RecordFit | None,
    moves: Comparison | None,
    lines: Sequence[str],
    more: Sequence[Section],
) -> Path | None:
    """The page, and beside it the table of the diffuser's seasons, whose path is returned."""
    from mfactor.views.keydata.page import report_page

    simulated = workspace.scanner.model().is_simulated
    sections = [comparison_section(moves), *(fit_sections(report, workspace.instrument) if report else ()), *more]
    write_atomically(page, report_page(workspace.profile.name, outcome, figures, lines, sections, simulated).encode())
    if not report or not report.model.seasons:
        return None
    table = page.with_name(f"{page.stem}_diffuser.csv")
    write_atomically(table, season_table(report.model, workspace.profile, simulated).encode())
    return table


def _plain(figures: FitFigures | None, moves: Comparison | None, page: Path, seasons: Path | None) -> dict[str, object]:
    largest = moves.largest if moves else {}
    return {"model": figures, "largest_move": largest, "report": str(page), "diffuser": seasons and str(seasons)}


def _print(figures: FitFigures | None, lines: Sequence[str], page: Path, seasons: Path | None) -> None:
    if figures:
        rows = ((g.effect, g.coefficients, f"{g.degrees_of_freedom:.1f}") for g in figures.determined)
        print_table(["what the record determines", "coefficients", "degrees of freedom"], rows)
        say()
        for line in fit_findings(figures):
            say(line)
        for caution in cautions(figures.fit):
            say(caution, "yellow")
    for line in lines:
        say(line)
    say(f"Report: {page}" + (f"; the diffuser's seasons: {seasons}" if seasons else ""))
