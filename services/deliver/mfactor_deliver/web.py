"""The deliver service's web application: the console and the API."""

from collections.abc import Sequence

from fastapi import FastAPI

from mfactor.runtime.http import service_app
from mfactor.runtime.service import Service
from mfactor_deliver.api import changing_routes, reading_routes
from mfactor_deliver.guard import Guard
from mfactor_deliver.pages import add_console


def web_app(service: Service, services: Sequence[str]) -> FastAPI:
    workspace = service.workspace
    app = service_app(service, services)
    app.add_middleware(Guard, settings=workspace.settings)
    app.include_router(reading_routes(workspace, service.bus))
    app.include_router(changing_routes(workspace))
    add_console(app, workspace, service.bus)
    return app
