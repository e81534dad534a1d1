"""The command in a process of its own, forked from one that has loaded the libraries. That spares a second a call.

The installed script is started by the tests of `up`, the Compose file, the wheel and the manual's shell examples.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_OUR_MODULES = [
    ".".join(path.relative_to(folder).with_suffix("").parts)
    for folder in (_ROOT / "shared", _ROOT / "cli", *_ROOT.glob("services/*"))
    for path in sorted(folder.glob("mfactor*/**/[!_]*.py"))
]
# What they import late, and the script that each fork would otherwise load again.
_LIBRARIES = [
    "celery.app.amqp", "netCDF4", "kombu.transport.redis", "matplotlib.backends.backend_agg", "pytest",
    "scipy.interpolate", "scipy.linalg", "scipy.ndimage", "scipy.optimize", "typer.rich_utils", "xarray",
]  # fmt: skip
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(_OUR_MODULES + _LIBRARIES)


class Command:
    """It leads a process group of its own, and has what the tests use of a `Popen`."""

    def __init__(self, arguments, env, cwd, stdout, stderr, code=os.devnull):
        self.args = list(map(str, arguments))
        started, starting = _CONTEXT.Pipe(duplex=False)
        self._process = _CONTEXT.Process(
            target=_command, args=(self.args, env, cwd or Path.cwd(), (stdout, stderr), code, starting)
        )
        with started:
            with starting:
                self._process.start()
            self.pid = started.recv()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def run(arguments, env, cwd, timeout):
    """The result also has the `code` of the error that ended the command, which is not printed."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "err")]
        (code := Path(folder, "code")).touch()
        command = Command(arguments, env, cwd, *streams, code)
        try:
            status = command.wait(timeout)
        finally:
            command.kill()
        done = subprocess.CompletedProcess(arguments, status, *(path.read_text() for path in streams))
        done.code = code.read_text() or None
        return done


def _command(arguments, env, cwd, streams, code, starting):
    import mfactor_cli.main as cli
    import plots_once

    def complain(text, aloud=cli.complain):
        Path(code).write_text(getattr(sys.exception(), "code", None) or "")
        aloud(text)

    cli.complain = complain
    plots_once.install()
    gc.freeze()  # A collection would copy every page that the fork shares.
    os.setsid()
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    with starting:
        starting.send(os.getpid())
    sys.argv = ["mfactor", *arguments]
    cli.main()
