"""Which actions can succeed now. A page offers only those, and a dialog asks again before it shows its form."""

from collections.abc import Mapping
from datetime import date

from pydantic import BaseModel

from mfactor.archive.measurements import Archive, Entry
from mfactor.errors import InputError, MfactorError, NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.calibration import models
from mfactor.pipeline.schedule import redeliverable
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.orbit import DatedEvent, EventKind
from mfactor.views.console.notice import Button
from mfactor_deliver import actions

# A day outside these years is a slip, and one near the ends of the calendar would overflow.
FIRST_YEAR, LAST_YEAR = 1990, 2200


class Subject(BaseModel):
    """Each action takes what it needs."""

    day: str = ""
    delivery: str = ""
    measurement: list[str] = []
    fit: str | None = None
    file: str = ""
    kind: EventKind | None = None
    last_day: str = ""
    state: int | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, object]) -> "Subject":
        return cls.model_validate({name: str(v) if isinstance(v, date) else v for name, v in arguments.items()})

    def entries(self, archive: Archive) -> list[Entry]:
        if not self.measurement:
            raise InputError("no measurement is named")
        return [entry for name in self.measurement for entry in archive.find(name)]

    @property
    def event(self) -> DatedEvent:
        if not self.kind:
            raise InputError("no kind of event is named")
        return DatedEvent(self.date, parsed_day(self.last_day) if self.last_day else date.max, self.kind, self.state)

    @property
    def date(self) -> date:
        return parsed_day(self.day)


def check(workspace: Workspace, action: str, subject: Subject) -> None:
    """Raises what the action itself would."""
    match action:
        case "redeliver" | "dry-run" | "mend":
            redeliverable(workspace, subject.date)
        case "release":
            actions.releasable(workspace, subject.delivery)
        case "withdraw":
            actions.planned_withdrawal(workspace.deliveries, subject.delivery)
        case "exclude" | "include":
            entries = subject.entries(workspace.archive)
            actions.to_be_changed(workspace.archive, workspace.audit, entries, action == "exclude")
        case "accept":
            models.acceptable(workspace, subject.fit)
        case "revert" if not workspace.tables.revertible():
            raise InputError("there is no change of the key data to take back")
        case "declare":
            actions.check_declaration(subject.event, workspace.instrument)
        case "download" | "dismiss":
            workspace.quarantine.path(subject.file)


def is_possible(workspace: Workspace, button: Button) -> bool:
    try:
        check(workspace, button.action, Subject.of(button.arguments))
    except MfactorError:
        return False
    return True


def parsed_day(text: str) -> date:
    try:
        if FIRST_YEAR <= (day := date.fromisoformat(text)).year <= LAST_YEAR:
            return day
    except ValueError:
        pass
    raise NotFoundError(f"{quoted(text)} is no day from {FIRST_YEAR} to {LAST_YEAR}; write it as 2012-03-19")
