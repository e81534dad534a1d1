"""The console: pages for people, the charts that they load, and the dialogs in which an operator acts."""

from fastapi import FastAPI

from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.runtime.http import failures
from mfactor_deliver.pages.charts import chart_routes
from mfactor_deliver.pages.dialogs import dialog_routes
from mfactor_deliver.pages.errors import answer_browsers_with_pages
from mfactor_deliver.pages.frame import Frame, static_routes
from mfactor_deliver.pages.operation import operation_routes
from mfactor_deliver.pages.science import science_routes


def add_console(app: FastAPI, workspace: Workspace, bus: Bus) -> None:
    """Only the pages are in the API's description. What they load may change with them."""
    frame = Frame(workspace)
    for pages in (operation_routes(workspace, bus, frame), science_routes(workspace, frame)):
        app.include_router(pages, tags=["pages"], responses=failures(400, 404))
    for parts in (chart_routes(workspace, frame), dialog_routes(workspace, frame), static_routes()):
        app.include_router(parts, include_in_schema=False)
    answer_browsers_with_pages(app, frame)
