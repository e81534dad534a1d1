"""inspect, compare, verify and apply."""

from pathlib import Path
from typing import Annotated

import typer

from mfactor.errors import InputError
from mfactor_cli import output
from mfactor_cli.options import Config, Home, Json, open_workspace
from mfactor_cli.output import print_json, say

app = typer.Typer()
PANEL = "Look at files"


@app.command(rich_help_panel=PANEL)
def inspect(
    file: Annotated[Path, typer.Argument(help="A measurement file of any format, or a delivered file.")],
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Say what a file holds, or why ingest would refuse it."""
    from mfactor.formats.source import read_source
    from mfactor.pipeline.on_files.inspection import inspect_file
    from mfactor_cli.inspection import print_inspection

    facts = inspect_file(read_source(file), open_workspace(home, config).setup)
    print_json(facts) if as_json else print_inspection(facts)


@app.command(rich_help_panel=PANEL)
def compare(
    first: Annotated[Path, typer.Argument(help="A delivered file: version 7, version 8 or NetCDF.")],
    second: Annotated[Path, typer.Argument(help="The file to compare it with.")],
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Show how two delivered files differ, with the figures of the content check."""
    from mfactor.formats.source import read_source
    from mfactor.pipeline.on_files.inspection import compare_files
    from mfactor_cli.inspection import print_inspection

    facts = compare_files(read_source(first), read_source(second), open_workspace(home, config).instrument)
    print_json(facts) if as_json else print_inspection(facts)


@app.command(rich_help_panel=PANEL)
def verify(
    delivery: Annotated[str, typer.Argument(help="Its folder, its name, or its day.")],
    local: Annotated[
        bool, typer.Option("--local", help="Skip the destinations. A folder's path implies this.")
    ] = False,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Check a delivery's files here and at the destinations. Exit status 1 if anything is wrong."""
    from mfactor.archive import verify as checks
    from mfactor.archive.report import DOCUMENT, REPORT, read_report
    from mfactor_deliver.sending.sender import verify_sent

    at_sites: dict[str, list[str]] = {}
    if Path(delivery).is_dir():
        folder = Path(delivery).resolve()
        if not any((folder / name).exists() for name in (REPORT, DOCUMENT)):
            raise InputError(f"{delivery} is no delivery; give a folder of deliveries/, or a day", code="no_delivery")
    else:
        workspace = open_workspace(home, config, existing=True)
        folder = workspace.deliveries.folder(workspace.deliveries.resolve(delivery))
        at_sites = {} if local else verify_sent(workspace.outboxes, folder.name)
    problems = checks.verify(folder, checks.copies_of(folder))
    problems += [f"{site}: {problem}" for site, faults in at_sites.items() for problem in faults]
    if as_json:
        print_json({"delivery": folder.name, "ok": not problems, "problems": problems, "destinations": list(at_sites)})
    elif problems:
        for problem in problems:
            say(problem, "red")
    else:
        report = read_report(folder)
        say(f"{report.name} ({report.status}): all {len(report.product_files)} files are intact and readable", "green")
        for site in at_sites:
            say(f"{site}: as it should be", "green")
    if problems:
        raise typer.Exit(1)


@app.command(rich_help_panel="For processors")
def apply(
    files: Annotated[list[Path], typer.Argument(help="NetCDF files with `time` and the path's angles in degrees.")],
    corrections: Annotated[Path, typer.Option(metavar="DIR", help="published/, a delivery or a data set.")],
    path: Annotated[str, typer.Option(metavar="NAME", help="The light path, such as nadir.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A folder for the copies, or a new file for one.")],
    variable: Annotated[str, typer.Option(metavar="NAME", help="What to correct; GROUP/NAME in a group.")] = "radiance",
    as_json: Json = False,
) -> None:
    """Write a copy of each file with one variable corrected, and its uncertainty beside it."""
    from mfactor.correction import Corrections
    from mfactor.correction.netcdf_copy import targets, write_corrected

    opened, written = Corrections.open(corrections), {}
    for file, target in targets(files, out).items():
        written[str(target)] = used = write_corrected(opened, file, target, path, variable, output)
        if not as_json:
            say(f"wrote {target}, by {used[0] if len(used) == 1 else f'{len(used)} correction files'}")
    if opened.scale and opened.scale.simulated:
        output.warn("the corrections are from simulated data")
    if as_json:
        print_json({"files": [{"file": file, "corrections": used} for file, used in written.items()]})
