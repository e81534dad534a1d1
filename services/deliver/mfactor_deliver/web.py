"""The deliver service's web application: the console and the API."""

from collections.abc import Sequence

from fastapi import FastAPI

from mfactor.runtime.http import failures, service_app
from mfactor.runtime.service import Service
from mfactor_deliver.api import changing_routes, reading_routes
from mfactor_deliver.guard import Guard
from mfactor_deliver.pages.charts import chart_routes
from mfactor_deliver.pages.dialogs import dialog_routes
from mfactor_deliver.pages.errors import answer_browsers_with_pages
from mfactor_deliver.pages.frame import Frame, static_routes
from mfactor_deliver.pages.operation import operation_routes
from mfactor_deliver.pages.science import science_routes


def web_app(service: Service, services: Sequence[str]) -> FastAPI:
    """Of the console, only the pages are in the API's description. What they load may change with them."""
    workspace, frame = service.workspace, Frame(service.workspace)
    app = service_app(service, services)
    app.add_middleware(Guard, settings=workspace.settings)
    app.include_router(reading_routes(workspace, service.bus))
    app.include_router(changing_routes(workspace))
    for pages in (operation_routes(workspace, service.bus, frame), science_routes(workspace, frame)):
        app.include_router(pages, tags=["pages"], responses=failures(400, 404))
    for parts in (chart_routes(workspace, frame), dialog_routes(workspace, frame), static_routes()):
        app.include_router(parts, include_in_schema=False)
    answer_browsers_with_pages(app, frame)
    return app
