"""keydata show, import, fit and revert."""

from collections.abc import Mapping
from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mfactor_cli.options import Config, Home, Json, open_workspace
from mfactor_cli.output import print_json, print_table, progress, say, warn

if TYPE_CHECKING:
    from mfactor.archive.audit import Verb
    from mfactor.pipeline.workspace import Workspace

app = typer.Typer(help="List the key data in use, import them, or derive them from the record.", no_args_is_help=True)

_NEXT = "Running services take them up by themselves. `mfactor redeliver DAY` delivers with them."


class Derivable(StrEnum):
    contaminant = "contaminant"
    wls_burn_in = "wls_burn_in"
    bad_pixels = "bad_pixels"


@app.command()
def show(home: Home = None, config: Config = None, as_json: Json = False) -> None:
    """List each table with its origin, its digest and whether it is a stand-in."""
    origins = open_workspace(home, config).key_data()
    if as_json:
        print_json(origins)
    else:
        rows = ((o.name, "stand-in" if o.stand_in else "no", o.sha256[:16], o.origin) for o in origins)
        print_table(["table", "stand-in?", "SHA-256 (start)", "origin"], rows)


@app.command("import")
def import_tables(
    file: Annotated[Path, typer.Argument(help="A version 8 SCI_MF1_AX file, or an SCI_PE1_AX file.")],
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Take refractive indices, or the etalon and bad pixels, into the data directory."""
    from mfactor.config.keydata.importing import tables_in
    from mfactor.formats.source import read_source

    workspace, source = open_workspace(home, config), read_source(file)
    tables = tables_in(source, workspace.profile)
    workspace.home.create()
    _store(workspace, tables, "import", f"from {file.name}, SHA-256 {source.sha256}")
    paths = {name: workspace.tables.path(name) for name in tables}
    if as_json:
        print_json({name: str(path) for name, path in paths.items()})
    else:
        for name, path in paths.items():
            say(f"imported {name}: {path}")
        say(_NEXT)


@app.command()
def fit(
    tables: Annotated[
        list[Derivable] | None, typer.Option("--table", help="Derive only this table. Repeatable.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only report.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The HTML report. Default: in keydata/reports/.")
    ] = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Derive the contaminant's index, the lamp's burn-in and the bad pixels from the archive."""
    from datetime import UTC, datetime

    from mfactor.archive.files import write_atomically
    from mfactor.pipeline import deriving
    from mfactor_cli import keydata_report

    workspace, steps = open_workspace(home, config, existing=True), count(1)
    with progress("keydata fit: steps", deriving.STEPS) as advance:
        derived = deriving.derive(
            workspace.scanner, workspace.settings.fit, tables or deriving.TABLES, lambda: advance(next(steps))
        )
    simulated = any(m.simulated for m in workspace.scanner.model().references.values())
    report = report or workspace.tables.reports / f"{datetime.now(UTC):%Y%m%d_%H%M%S}{'_dry_run' * dry_run}.html"
    write_atomically(report, keydata_report.report_page(derived, workspace.instrument, not dry_run, simulated).encode())
    if not dry_run:
        _store(workspace, derived.tables, "fit", f"see {report.name}")
    if as_json:
        found = derived.contaminant and keydata_report.contaminant_figures(derived.contaminant, workspace.instrument)
        stored = {} if dry_run else {name: str(workspace.tables.path(name)) for name in derived.tables}
        print_json({"stored": stored, "skipped": derived.skipped, "contaminant": found, "report": str(report)})
    else:
        for line in keydata_report.findings(derived, workspace.instrument):
            say(line)
        say(
            "Nothing is stored."
            if dry_run
            else f"Stored: {', '.join(derived.tables)}. {_NEXT} `mfactor keydata revert` goes back."
        )
        say(f"Report: {report}")


@app.command()
def revert(
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit log.")] = "keydata revert",
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Go back to the stored tables from before the last fit or import."""
    from mfactor.archive.audit import AuditLog, Operator, local_user
    from mfactor.archive.home import Home as DataDirectory
    from mfactor.archive.tables import StoredTables
    from mfactor.config.loading import load_settings

    # Without a workspace, as a stored table that cannot be read is a reason to go back.
    directory = DataDirectory(load_settings(home, config).home)
    directory.require()
    changed = StoredTables(directory, AuditLog(directory)).revert(Operator(local_user(), reason))
    print_json(changed) if as_json else say(f"Taken back: {', '.join(changed) or 'nothing differed'}. {_NEXT}")


def _store(workspace: "Workspace", tables: Mapping[str, str], verb: "Verb", reason: str) -> None:
    from mfactor.archive.audit import Operator, local_user

    workspace.tables.store(tables, verb, Operator(local_user(), reason))
    for name in tables:
        if getattr(workspace.settings.keydata, name) not in (None, workspace.tables.path(name)):
            warn(f"{workspace.settings.config} names another '{name}' table, which wins until you remove it there")
