"""keydata show, import, fit, models, report, accept and revert."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mfactor.errors import InputError
from mfactor_cli.options import Config, Home, Json, local_operator, open_workspace
from mfactor_cli.output import print_json, print_table, say
from mfactor_cli.stored_tables import BACK, NEXT, warn_of_named

app = typer.Typer(help="List the key data in use, import them, or derive them from the record.", no_args_is_help=True)


class Derivable(StrEnum):
    instrument_model = "instrument_model"
    wls_burn_in = "wls_burn_in"
    bad_pixels = "bad_pixels"


@app.command()
def show(home: Home = None, config: Config = None, as_json: Json = False) -> None:
    """List each table with its origin, its digest and whether it is a stand-in."""
    origins = open_workspace(home, config).setup.key_data()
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
    workspace.tables.store(tables, "import", local_operator(f"from {file.name}, SHA-256 {source.sha256}"))
    warn_of_named(workspace, tables)
    paths = {name: workspace.tables.path(name) for name in tables}
    if as_json:
        print_json({name: str(path) for name, path in paths.items()})
    else:
        for name, path in paths.items():
            say(f"imported {name}: {path}")
        say(NEXT)


@app.command()
def fit(
    tables: Annotated[
        list[Derivable] | None,
        typer.Option("--table", help="Derive only this. Repeatable."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only report.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The HTML report. Default: in keydata/reports/.")
    ] = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Fit the instrument model, the lamp's burn-in and the bad pixels to the archive, and put them in force."""
    from mfactor_cli import record_fit

    workspace = open_workspace(home, config, existing=True)
    record_fit.fit(workspace, [table.value for table in tables or Derivable], dry_run, report, as_json)


@app.command()
def models(home: Home = None, config: Config = None, as_json: Json = False) -> None:
    """List the fits of the record: which model is in force, and which is on offer."""
    from mfactor.pipeline.calibration.models import listed_fits

    workspace = open_workspace(home, config, existing=True)
    listed = listed_fits(workspace.record_fits, workspace.scanner)
    if as_json:
        print_json(listed)
    elif listed:
        rows = (
            (fit.name, row.standing, fit.last_day, fit.days, f"{fit.reduced_chi_square:.2f}", f"{fit.gain:+.1f}")
            for row in listed
            for fit in [row.fit]
        )
        print_table(["fit", "standing", "record up to", "days", "reduced chi-square", "gain on left-out days"], rows)
    else:
        say("The record has not been fitted. `mfactor keydata fit` does that.")


@app.command("report")
def show_report(
    name: Annotated[str | None, typer.Argument(metavar="[FIT]", help="Default: the newest.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The HTML. Default: in keydata/reports/.")] = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Give the report of a stored fit, and how far its model would move the correction."""
    from mfactor_cli import record_fit

    record_fit.report_stored(open_workspace(home, config, existing=True), name, out, as_json)


@app.command()
def accept(
    name: Annotated[str | None, typer.Argument(metavar="[FIT]", help="Default: the one on offer.")] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit log.")] = "keydata accept",
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Put in force the instrument model that the services offer."""
    from mfactor.pipeline.calibration import models

    accepted = models.accept(open_workspace(home, config, existing=True, in_force=True), name, local_operator(reason))
    print_json(accepted) if as_json else say(f"In force: the model of {accepted.name}. {NEXT} {BACK}")


@app.command()
def revert(
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit log.")] = "keydata revert",
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Go back to the stored tables from before the last fit, accept or import."""
    from mfactor.archive.home import Home as DataDirectory
    from mfactor.archive.tables import StoredTables
    from mfactor.config.loading import load_settings

    # Without a workspace, as a stored table that cannot be read is a reason to go back.
    directory = DataDirectory((settings := load_settings(home, config)).home)
    directory.require()
    changed = StoredTables(directory, settings).revert(local_operator(reason))
    with suppress(InputError):
        warn_of_named(open_workspace(home, config), changed)
    print_json(changed) if as_json else say(f"Taken back: {', '.join(changed) or 'nothing differed'}. {NEXT}")
