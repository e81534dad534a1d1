"""The deliver service's web application: the pages and the API."""

from collections.abc import Sequence

from fastapi import FastAPI

from mfactor.runtime.http import failures, service_app
from mfactor.runtime.service import Service
from mfactor_deliver.api import changing_routes, reading_routes
from mfactor_deliver.guard import Guard
from mfactor_deliver.pages import page_routes


def web_app(service: Service, speaks_for: Sequence[str]) -> FastAPI:
    workspace = service.workspace
    app = service_app(service, speaks_for)
    app.add_middleware(Guard, settings=workspace.settings)
    app.include_router(reading_routes(workspace, service.bus))
    app.include_router(changing_routes(workspace))
    app.include_router(page_routes(workspace, service.bus), responses=failures(400, 404))
    return app
