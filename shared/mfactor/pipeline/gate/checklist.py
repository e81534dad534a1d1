"""A check declares the inputs that it needs, and a delivery lists which checks ran and which lacked one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

from mfactor.pipeline.gate.evidence import Evidence
from mfactor.science.delivery.verdict import CheckInput, CheckRun

P = ParamSpec("P")
T = TypeVar("T")


class Need(NamedTuple):
    """An input that not every instrument, method or week has."""

    code: CheckInput
    is_there: Callable[[Evidence], object]


A_MODEL = Need("instrument_model", lambda evidence: evidence.instrument.keydata.instrument_model)
VERSION_8 = Need("version_8", lambda evidence: evidence.profile.delivery.envisat)


@dataclass(frozen=True)
class Check(Generic[P, T]):
    """Called with the evidence, it gives what it finds. It finds nothing while it lacks an input."""

    name: str
    needs: tuple[Need, ...]
    find: Callable[Concatenate[Evidence, P], Iterable[T]]

    def lacks(self, evidence: Evidence) -> CheckInput | None:
        return next((need.code for need in self.needs if not need.is_there(evidence)), None)

    def __call__(self, evidence: Evidence, /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        return iter(() if self.lacks(evidence) else self.find(evidence, *args, **kwargs))


def check(name: str, *needs: Need) -> Callable[[Callable[Concatenate[Evidence, P], Iterable[T]]], Check[P, T]]:
    """`name` is stored in delivery.json."""
    return lambda find: Check(name, needs, find)


class Checklist:
    """The checks that have been asked of one delivery, in their order."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.runs: list[CheckRun] = []

    def run(self, asked: Check[P, T], /, *args: P.args, **kwargs: P.kwargs) -> list[T]:
        self.runs.append(CheckRun(asked.name, asked.lacks(self.evidence)))
        return list(asked(self.evidence, *args, **kwargs))
