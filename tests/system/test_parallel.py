import os
import threading

import numpy as np
import pytest

from mfactor.execution import in_halves
from mfactor.runtime import parallel
from support import naming


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)


def test_results_come_in_order_from_other_processes():
    with parallel.in_parallel(
        eval, [(f"print('noise') or ({n}, __import__('os').getpid())",) for n in range(5)]
    ) as found:
        numbers, pids = zip(*found, strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert len(set(pids) - {os.getpid()}) == 2


def test_the_tasks_of_a_process_that_dies_are_done_by_the_caller():
    dies = f"__import__('os').getpid() == {os.getpid()} or __import__('os')._exit(1)"
    with parallel.in_parallel(eval, [("1",), (dies,), ("3",), ("4",)]) as found:
        assert list(found) == [1, True, 3, 4]


def test_one_task_in_the_background_has_a_process_that_yields_to_this_one():
    with parallel.in_background(eval, [("__import__('os').getpid(), __import__('os').nice(0)",)]) as found:
        pid, niceness = next(found)
    assert pid != os.getpid() and niceness == min(os.nice(0) + parallel.BACKGROUND_NICENESS, 19)


def test_halves_come_in_order_with_the_callers_handling_of_errors():
    def work(part):
        return part, threading.get_ident(), np.log(-np.ones(1))

    with np.errstate(invalid="ignore"):
        parts, threads, _ = zip(*in_halves(work, 5, 4), strict=True)
        assert [part for part, *_ in in_halves(work, 4, 4)] == [slice(0, 4)]
    assert parts == (slice(0, 2), slice(2, 5)) and len(set(threads)) == 2
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        in_halves(lambda part: np.sqrt(np.array([-1.0 * part.start])), 2, 1)


def test_the_caller_meets_an_error_at_first_hand():
    with parallel.in_parallel(int, [("1",), ("x",)]) as found, naming("'x'", kind=ValueError):
        list(found)
