"""Fit the record under a progress bar, and print and write its report."""

from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from mfactor.archive.files import write_atomically
from mfactor.archive.record_fits import FitSummary
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import InputError
from mfactor.execution import in_turn
from mfactor.pipeline.calibration import deriving, models
from mfactor.pipeline.calibration.comparison import Comparison, compare, compare_with, estimate_in_force
from mfactor.pipeline.calibration.fitting import FEW_DAYS
from mfactor.pipeline.setup import Setup
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import in_percent
from mfactor.runtime.parallel import in_background, in_parallel
from mfactor.science.record.report import RecordFit
from mfactor.views.keydata.figures import cautions, fit_figures, fit_findings, move_findings, table_findings
from mfactor.views.keydata.plots import Section, comparison_section, detector_section, fit_sections
from mfactor.views.keydata.seasons import season_table
from mfactor_cli import output
from mfactor_cli.options import local_operator
from mfactor_cli.output import print_json, print_table, say
from mfactor_cli.stored_tables import BACK, NEXT, warn_of_named


def fit(workspace: Workspace, wanted: Collection[str], dry_run: bool, page: Path | None, as_json: bool) -> None:
    before, scanner = workspace.instrument, workspace.scanner
    # The estimate from the tables alone takes long on an old instrument, and need not wait for the fit.
    is_slow = not before.keydata.instrument_model and len(list(workspace.archive.days(scanner.instrument))) > FEW_DAYS
    executor = in_background if is_slow and INSTRUMENT_MODEL in wanted else in_turn
    with executor(estimate_in_force, [(scanner,)]) as in_force, in_percent("keydata fit", output) as advance:
        derived = deriving.derive(workspace, wanted, advance, in_parallel)
        moves = compare_with(next(in_force), derived.fitted.report.model, scanner) if derived.fitted else None
    fitted = (derived.fitted.summary, derived.fitted.report) if derived.fitted else None
    page = page or workspace.tables.reports / f"{datetime.now(UTC):%Y%m%d_%H%M%S}{'_dry_run' * dry_run}.html"
    stored = {} if dry_run else {name: str(workspace.tables.path(name)) for name in derived.tables}
    if not dry_run:
        warn_of_named(workspace, derived.tables)
        deriving.store(workspace, derived, local_operator(f"see {page.name}"))
    outcome = f"Stored: {', '.join(stored)}." if stored else "Nothing is stored."
    detector = detector_section(derived.burn_in, derived.bad_intervals or (), workspace.profile)
    facts = {"stored": stored, "skipped": derived.skipped} if as_json else None
    _report(workspace.setup, page, outcome, fitted, moves, facts, table_findings(derived, before), [detector])
    if stored and not as_json:
        say(f"{NEXT} {BACK}")


def report_stored(workspace: Workspace, name: str | None, page: Path | None, as_json: bool) -> None:
    fits = workspace.record_fits
    standings = {listed.fit.name: listed.standing for listed in models.listed_fits(fits, workspace.scanner)}
    if not (name := name or next(iter(standings), None)):
        raise InputError("the record has not been fitted; `mfactor keydata fit` does that")
    summary = fits.summary(name)
    report, page = fits.report(summary), page or workspace.tables.reports / f"{name}.html"
    # With other tables, its numbers give no correction.
    moves = None if standings[name] in ("in force", "outdated") else compare(report.model, workspace.scanner)
    facts = {"standing": standings[name]} if as_json else None
    _report(workspace.setup, page, f"{name}: {standings[name]}.", (summary, report), moves, facts)


def _report(
    setup: Setup,
    page: Path,
    outcome: str,
    fitted: tuple[FitSummary, RecordFit] | None,
    moves: Comparison | None,
    json_facts: Mapping[str, object] | None,
    more_lines: Sequence[str] = (),
    more_sections: Sequence[Section] = (),
) -> None:
    """Write the page and the table of the diffuser's seasons, and print the report: as JSON, if that has facts."""
    from mfactor.views.keydata.page import report_page

    profile, simulated = setup.profile, setup.scanner.model().is_simulated
    figures, report = (fit_figures(*fitted), fitted[1]) if fitted else (None, None)
    lines, seasons = [*move_findings(moves), *more_lines], None
    sections = [comparison_section(moves), *(fit_sections(report, setup.instrument) if report else ())]
    html = report_page(profile.name, outcome, figures, lines, [*sections, *more_sections], simulated)
    write_atomically(page, html.encode())
    if report and report.model.seasons:
        seasons = page.with_name(f"{page.stem}_diffuser.csv")
        write_atomically(seasons, season_table(report.model, profile, simulated).encode())
    if json_facts:
        files = {"report": str(page), "diffuser": seasons and str(seasons)}
        print_json({**json_facts, "model": figures, "largest_move": moves.largest if moves else {}, **files})
        return
    if figures:
        rows = ((g.effect, g.coefficients, f"{g.degrees_of_freedom:.1f}") for g in figures.determined)
        print_table(["what the record determines", "coefficients", "degrees of freedom"], rows)
        say()
        for line in fit_findings(figures):
            say(line)
        for caution in cautions(figures.fit):
            say(caution, "yellow")
    for line in (*lines, outcome):
        say(line)
    say(f"Report: {page}" + (f"; the diffuser's seasons: {seasons}" if seasons else ""))
