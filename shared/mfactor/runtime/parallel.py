"""Spread the work of one command over the cores. Each process runs this module, and answers through a pipe.

ProcessPoolExecutor does this worse: its workers outlive a parent that is killed, and its `map` keeps all results
that the caller has not taken yet, which for a mission's timeline is 700 MB.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle, starmap
from subprocess import DEVNULL, PIPE
from typing import IO, Any, TypeVar

from mfactor.config.cores import usable_cores
from mfactor.runtime.tether import python_module, start

# More would only wait for the one process that takes their results.
MAX_PROCESSES = 4

T = TypeVar("T")


@contextmanager
def in_parallel(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], most: int = MAX_PROCESSES
) -> Iterator[Iterator[T]]:
    """Each task's result, in order. The work begins at once, and each process stays one result ahead.

    The tasks of a process that fails are done in this one, so that the caller gets the exception itself.
    """
    count = min(usable_cores(), most, len(tasks))
    if count < 2:
        yield starmap(work, tasks)
        return
    with ExitStack() as stack:
        pipes = []
        for number in range(count):
            process = stack.enter_context(start(python_module(__name__), {}, stdin=PIPE, stdout=PIPE, stderr=DEVNULL))
            stack.callback(process.kill)
            assert process.stdin and process.stdout
            pipes.append((process.stdin, process.stdout, tasks[number::count]))
        for requests, _, share in pipes:
            with suppress(BrokenPipeError), requests:
                requests.write(pickle.dumps((work, share)))
        yield (_result(answers, work, task) for (_, answers, _), task in zip(cycle(pipes), tasks))


def _result(answers: IO[bytes], work: Callable[..., T], task: tuple[Any, ...]) -> T:
    with suppress(EOFError, pickle.UnpicklingError):
        result: T = pickle.load(answers)
        return result
    return work(*task)


def _serve() -> None:
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing that is printed may get into the pipe.
        work, tasks = pickle.loads(sys.stdin.buffer.read())
        for task in tasks:
            pickle.dump(work(*task), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


if __name__ == "__main__":
    _serve()
