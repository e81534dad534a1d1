"""Spread the work of one command over the cores. Each process runs this module, and answers through a pipe.

ProcessPoolExecutor does this worse: its workers outlive a parent that is killed, and its `map` keeps all results
that the caller has not taken yet, which for a mission's timeline is 700 MB.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import cycle
from subprocess import DEVNULL, PIPE
from typing import IO, Any, TypeVar

from mfactor.config.cores import usable_cores
from mfactor.execution import in_turn
from mfactor.runtime.tether import python_module, start

# More would only wait for the one process that takes their results.
MAX_PROCESSES = 4
# It gets a tenth of a core that another process wants.
BACKGROUND_NICENESS = 10

T = TypeVar("T")


def in_parallel(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], most: int = MAX_PROCESSES
) -> AbstractContextManager[Iterator[T]]:
    """Each task's result, in order. The work begins at once, and each process stays one result ahead.

    The tasks of a process that fails are done in this one, so that the caller gets the exception itself.
    """
    count = min(usable_cores(), most, len(tasks))
    return _in_processes(work, tasks, count) if count > 1 else in_turn(work, tasks)


def in_background(work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> AbstractContextManager[Iterator[T]]:
    """As `in_parallel`, in one process that takes the time which this one's work leaves on the cores."""
    return _in_processes(work, tasks, 1, BACKGROUND_NICENESS) if usable_cores() > 1 else in_turn(work, tasks)


@contextmanager
def _in_processes(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], count: int, niceness: int = 0
) -> Iterator[Iterator[T]]:
    with ExitStack() as stack:
        pipes = []
        for number in range(count):
            process = stack.enter_context(start(python_module(__name__), {}, stdin=PIPE, stdout=PIPE, stderr=DEVNULL))
            stack.callback(process.kill)
            assert process.stdin and process.stdout
            pipes.append((process.stdin, process.stdout, tasks[number::count]))
        for requests, _, share in pipes:
            with suppress(BrokenPipeError), requests:
                requests.write(pickle.dumps((work, share, niceness)))
        yield (_result(answers, work, task) for (_, answers, _), task in zip(cycle(pipes), tasks))


def _result(answers: IO[bytes], work: Callable[..., T], task: tuple[Any, ...]) -> T:
    with suppress(EOFError, pickle.UnpicklingError):
        result: T = pickle.load(answers)
        return result
    return work(*task)


def _serve() -> None:
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing that is printed may get into the pipe.
        work, tasks, niceness = pickle.loads(sys.stdin.buffer.read())
        os.nice(niceness)
        for task in tasks:
            pickle.dump(work(*task), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


if __name__ == "__main__":
    _serve()
