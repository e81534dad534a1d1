"""Put the commands together, and turn expected failures into messages and exit statuses."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from mfactor import __version__
from mfactor.errors import MfactorError
from mfactor_cli.commands import files, keydata, monitors, operation, record, running, upkeep
from mfactor_cli.output import complain

app = typer.Typer(
    help="Degradation correction for spectrometers: measurements in, checked m-factor files out. Try `mfactor demo`.",
    epilog="Exit status: 0 done, 1 failed, 2 bad usage or input, 3 delivery held.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for module in (running, operation, upkeep, files, record, monitors):
    app.add_typer(module.app)
app.add_typer(keydata.app, name="keydata", rich_help_panel=record.PANEL)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mfactor {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    # The matrices are small, and BLAS threads would only compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    # Collecting the libraries' objects would add a fifth of a second to every command.
    atexit.register(gc.freeze)
    try:
        app(prog_name="mfactor")
    except MfactorError as error:
        complain(str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
