"""The command in a process of its own, forked from one that has loaded the libraries. That spares a second a call.

The installed script is started by the tests of the services, of the manual's examples and of the wheel.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(
    [
        "celery.apps.worker", "h5netcdf", "matplotlib.backends.backend_agg", "mfactor.views.figures",
        "mfactor_cli.main", "mfactor_cli.pipeline", "mfactor_cli.reports", "mfactor_fit.worker", "scipy.interpolate",
        "scipy.optimize", "xarray",
    ]
)  # fmt: skip


def run(arguments, env, cwd, timeout):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "err")]
        process = CONTEXT.Process(target=_command, args=(arguments, env, cwd or Path.cwd(), streams))
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in streams))


def _command(arguments, env, cwd, streams):
    from mfactor_cli.main import main

    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.argv = ["mfactor", *arguments]
    main()
