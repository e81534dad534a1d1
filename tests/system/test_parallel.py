import os

import pytest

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


def test_the_caller_meets_an_error_at_first_hand():
    with parallel.in_parallel(int, [("1",), ("x",)]) as found, naming("'x'", kind=ValueError):
        list(found)
