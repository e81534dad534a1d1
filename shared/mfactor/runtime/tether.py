"""Run as `tether.py PARENT_PID PROGRAM ARG...`: become a program that is killed when its parent dies."""

import ctypes
import os
import signal
import sys

PR_SET_PDEATHSIG = 1

if __name__ == "__main__":
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    # Ctrl-C reaches the whole process group, and the parent stops its children in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == int(sys.argv[1]):
        os.execv(sys.argv[2], sys.argv[2:])
