"""keydata show and keydata import."""

from pathlib import Path
from typing import Annotated

import typer

from mfactor_cli.options import Config, Home, Json, open_workspace
from mfactor_cli.output import print_json, print_table, say, warn

app = typer.Typer(help="List the key data in use, or import them from auxiliary files.", no_args_is_help=True)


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
    from mfactor.archive.audit import Operator, local_user
    from mfactor.config.keydata.importing import tables_in
    from mfactor.config.settings import STORED_TABLES
    from mfactor.formats.source import read_source

    workspace, source = open_workspace(home, config), read_source(file)
    tables = tables_in(source, workspace.profile)
    workspace.home.create()
    workspace.audit.append(
        "import", ", ".join(tables), Operator(local_user(), f"from {file.name}, SHA-256 {source.sha256}")
    )
    paths = {name: workspace.home.root / STORED_TABLES / f"{name}.csv" for name in tables}
    for name, path in paths.items():
        workspace.home.write(path, tables[name].encode())
        if getattr(workspace.settings.keydata, name) not in (None, path):
            warn(f"{workspace.settings.config} names another '{name}' table, which wins until you remove it there")
    if as_json:
        print_json({name: str(path) for name, path in paths.items()})
    else:
        for name, path in paths.items():
            say(f"imported {name}: {path}")
        say("Running services take it up by themselves. `mfactor reprocess` brings the results up to date.")
