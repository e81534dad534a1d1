"""The one way to start a process: it runs this file, which ties it to its parent and then becomes the program."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

# From prctl(2).
PR_SET_PDEATHSIG = 1
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def start(command: Sequence[str], variables: Mapping[str, str], **options: Any) -> "subprocess.Popen[bytes]":
    """On Linux the process is killed when the calling thread ends. `options` are those of `Popen`."""
    tethered = [sys.executable, "-IS", __file__, str(os.getpid()), *command]
    return subprocess.Popen(tethered, env={**os.environ, **ONE_THREAD, **variables}, **options)


def python_module(name: str, *arguments: str) -> list[str]:
    # -P: a folder named like one of our packages in the working directory must not be imported.
    return [sys.executable, "-P", "-m", name, *arguments]


if __name__ == "__main__":
    # Ctrl-C reaches the whole process group, and the parent stops its children in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() == int(sys.argv[1]):
        os.execv(sys.argv[2], sys.argv[2:])
