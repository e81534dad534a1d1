"""The deliver service's web application: the status page and the API."""

import secrets
from collections.abc import Sequence
from functools import lru_cache

from fastapi import FastAPI
from fastapi.responses import HTMLResponse

from mfactor.archive.measurements import Entry
from mfactor.pipeline.monitors.summary import Chart
from mfactor.pipeline.status import read_status
from mfactor.runtime.http import service_app
from mfactor.runtime.service import Service
from mfactor.views.pages import render
from mfactor_deliver.api import changing_routes, reading_routes
from mfactor_deliver.guard import Guard

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; connect-src 'self'; frame-ancestors 'none'"


def web_app(service: Service, speaks_for: Sequence[str]) -> FastAPI:
    workspace = service.workspace
    app = service_app(service, speaks_for)
    app.add_middleware(Guard, settings=workspace.settings)
    app.include_router(reading_routes(workspace, service.bus))
    app.include_router(changing_routes(workspace))

    @app.get("/", summary="The status page", tags=["reading"], response_class=HTMLResponse)
    def page() -> HTMLResponse:
        nonce = secrets.token_urlsafe(16)
        html = render(
            "mfactor_deliver",
            "status.html",
            status=read_status(workspace, service.bus.depths()),
            states={state.kind: state for state in workspace.profile.states},
            kind_of=lambda name: Entry(workspace.scanner.instrument, name).kind,
            chart_png=_chart_png,
            has_token=workspace.settings.api_token is not None,
            nonce=nonce,
        )
        return HTMLResponse(html, headers={"Content-Security-Policy": f"{_POLICY}; script-src 'nonce-{nonce}'"})

    return app


@lru_cache(maxsize=16)
def _chart_png(chart: Chart) -> bytes:
    from mfactor.views.figures import chart_png

    return chart_png(chart)
