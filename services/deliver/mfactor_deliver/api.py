"""The HTTP API. `guard.py` checks the token."""

import io
import zipfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import FileResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field

from mfactor.archive.audit import Action, Operator
from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.record_fits import FitSummary
from mfactor.archive.report import DOCUMENT, REPORT, Report
from mfactor.archive.uploads import NO_NAME, Upload, Uploads
from mfactor.archive.verify import manifests
from mfactor.errors import NotFoundError
from mfactor.formats.source import printable, quoted
from mfactor.pipeline.calibration import models
from mfactor.pipeline.status import Status, read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.runtime.http import failures
from mfactor.science.instrument.orbit import DatedEvent, EventKind
from mfactor_deliver import actions
from mfactor_deliver.uploads import receive_upload

_FILE_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


class Why(BaseModel):
    model_config = ConfigDict(extra="forbid")

    reason: str = Field(description="Goes into the audit log.")
    who: str = Field("", max_length=100, description="Your name. The token is shared, so it is taken on trust.")

    def operator(self, request: Request) -> Operator:
        client = request.client.host if request.client else "unknown"
        return Operator(f"{printable(self.who) or 'token holder'} (API, {client})", self.reason)


class Redelivery(Why):
    day: date


class Trial(BaseModel):
    day: date


class Exclusion(Why):
    measurement: str = Field(max_length=200, description="Its id, or enough of it: state49_20120319.")


class Declaration(Why):
    kind: EventKind
    day: date
    last_day: date | None = Field(None, description="Without it, the event lasts.")
    state: int | None = None

    @property
    def event(self) -> DatedEvent:
        return DatedEvent(self.day, self.last_day or date.max, self.kind, self.state)


@dataclass(frozen=True)
class Listed:
    name: str
    day: date
    status: str


@dataclass(frozen=True)
class Uploaded:
    file: str


def reading_routes(workspace: Workspace, bus: Bus) -> APIRouter:
    router, deliveries = APIRouter(prefix="/api", tags=["reading"]), workspace.deliveries

    @router.get("/status", summary="What `mfactor status --json` prints")
    def status() -> Status:
        return read_status(workspace, bus.depths())

    @router.get("/audit", summary="The audit log, oldest first")
    def audit() -> list[Action]:
        return workspace.audit.actions()

    @router.get("/models", summary="The fits of the whole record, newest first, each with its standing")
    def list_models() -> list[models.ListedFit]:
        return models.listed_fits(workspace.record_fits, workspace.scanner)

    @router.get("/deliveries", summary="All deliveries, oldest first")
    def list_deliveries() -> list[Listed]:
        return [Listed(name, day_of(name), status) for name, status in deliveries.standing().states.items()]

    @router.get("/deliveries/{name}", summary="A delivery's delivery.json", responses=failures(404))
    def delivery(name: str) -> Report:
        return deliveries.report(name)

    @router.get("/uploads/{file}", summary="What has become of an upload", responses=failures(404))
    def upload(file: str) -> Upload:
        if not (stored := Uploads(workspace.home).find(file)):
            raise NotFoundError(f"no upload {quoted(file)} has come in the last week")
        return stored

    @router.get("/deliveries/{name}/archive", summary="All files of a delivery, as ZIP", responses=failures(404))
    def delivery_archive(name: str) -> Response:
        with zipfile.ZipFile(packed := io.BytesIO(), "w", strict_timestamps=False) as archive:
            for file in _files_of(deliveries.report(name)):
                archive.write(_path_of(deliveries, name, file), f"{name}/{file}")
        headers = {"Content-Disposition": f'attachment; filename="{name}.zip"'}
        return Response(packed.getvalue(), media_type="application/zip", headers=headers)

    @router.get(
        "/deliveries/{name}/files/{file:path}",
        summary="delivery.html, MD5SUMS, v8/SCI_MF1_AX... and so on",
        responses=failures(404),
    )
    def delivery_file(name: str, file: str) -> FileResponse:
        path = _path_of(deliveries, name, file)
        return FileResponse(path, media_type=None if file in (DOCUMENT, REPORT) else "application/octet-stream")

    return router


def _files_of(report: Report) -> list[str]:
    return sorted({DOCUMENT, REPORT, *manifests(report), *report.product_files})


def _path_of(deliveries: Deliveries, name: str, file: str) -> Path:
    folder, known = deliveries.folder(name), _files_of(deliveries.report(name))
    path = folder / file
    if file not in known or not path.is_file() or not path.resolve().is_relative_to(folder.resolve()):
        raise NotFoundError(f"delivery {name} has no file {quoted(file)}")
    return path


def changing_routes(workspace: Workspace) -> APIRouter:
    # This dependency only declares the token in OpenAPI.
    router = APIRouter(
        prefix="/api",
        tags=["changing"],
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        responses=failures(400, 401, 403, 404, 413),
    )

    @router.post(
        "/uploads",
        status_code=202,
        summary="Put a measurement file into the inbox",
        openapi_extra=_FILE_BODY,
        responses=failures(415),
    )
    async def upload(request: Request, name: Annotated[str, Field(max_length=255)] = NO_NAME) -> Uploaded:
        return Uploaded(await receive_upload(workspace.home, workspace.settings.max_upload_mb, request, name))

    @router.post("/quarantine/{file}/download", summary="A refused file. It may hold anything, so it needs the token")
    def refused_file(file: str) -> FileResponse:
        if (path := workspace.quarantine.path(file)).is_symlink() or not path.is_file():
            raise NotFoundError(f"{quoted(file)} is no plain file")
        return FileResponse(path, media_type="application/octet-stream", filename=file)

    @router.post("/quarantine/{file}/dismiss", summary="Take a refused file off the list; it is kept")
    def dismiss(request: Request, file: str, body: Why) -> Action:
        return actions.dismiss(workspace, file, body.operator(request))

    @router.post("/redeliveries", status_code=201, summary="Make a new delivery; its status may be held")
    def redeliver(request: Request, body: Redelivery) -> Report:
        return actions.redeliver(workspace, body.day, body.operator(request))

    @router.post("/deliveries/{name}/release", summary="Publish a held delivery")
    def release(request: Request, name: str, body: Why) -> Report:
        return actions.release(workspace, name, body.operator(request))

    @router.post("/deliveries/{name}/withdraw", summary="Take a published delivery back, and say what that uncovers")
    def withdraw(request: Request, name: str, body: Why) -> actions.Withdrawal:
        return actions.withdraw(workspace, name, body.operator(request))

    @router.post("/dry-runs", summary="What a redelivery would be; nothing is published")
    def dry_run(body: Trial) -> Report:
        return actions.dry_run(workspace, body.day)

    @router.post("/exclusions", summary="Leave a measurement out of all results")
    def exclude(request: Request, body: Exclusion) -> list[Action]:
        return actions.set_excluded(workspace, workspace.archive.find(body.measurement), True, body.operator(request))

    @router.post("/models/{name}/accept", summary="Put the model of a record fit in force")
    def accept(request: Request, name: str, body: Why) -> FitSummary:
        return models.accept(workspace, name, body.operator(request))

    @router.post("/models/revert", summary="Take back the last change of the key data; gives the tables that change")
    def revert(request: Request, body: Why) -> list[str]:
        return models.revert(workspace, body.operator(request))

    @router.post("/declarations", summary="Add an event to the key data")
    def declare(request: Request, body: Declaration) -> Action:
        return actions.declare(workspace, body.event, body.operator(request))

    @router.post("/declarations/revert", summary="Take a declared event back")
    def undeclare(request: Request, body: Declaration) -> Action:
        return actions.undeclare(workspace, body.event, body.operator(request))

    @router.post("/inclusions", summary="Take an exclusion back")
    def include(request: Request, body: Exclusion) -> list[Action]:
        return actions.set_excluded(workspace, workspace.archive.find(body.measurement), False, body.operator(request))

    return router
