"""The routes that every service has, and the server that runs beside its loop."""

import os
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.types import ASGIApp, Receive, Scope, Send

from mfactor import __version__
from mfactor.archive.heartbeat import consuming_workers, running_services
from mfactor.errors import InputError, MfactorError, NotFoundError
from mfactor.runtime.metrics import Metrics
from mfactor.runtime.service import Service

_FAILURES = {
    400: "The request is wrong, or cannot be done in this state",
    401: "The bearer token is missing or wrong",
    403: "The service has no token, so changes are off",
    404: "There is no such delivery, file, measurement or day",
    413: "The body is too large",
    415: "The body is a form, and not the file itself",
    500: "Something stored is damaged",
    507: "The data directory cannot be read or written",
}
_DETAIL = {"type": "object", "required": ["detail"], "properties": {"detail": {"type": "string"}}}
# Requests get this long to end when the service stops.
SHUTDOWN_S = 2


def failures(*codes: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`, so that /openapi.json lists them."""
    return {
        code: {"description": _FAILURES[code], "content": {"application/json": {"schema": _DETAIL}}} for code in codes
    }


class HeadAsGet:
    """FastAPI's routes know only GET. The server, which keeps the true method, leaves out the body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)


def service_app(service: Service, services: Sequence[str]) -> FastAPI:
    """Health, readiness and the metrics of these services."""
    workspace = service.workspace
    # The interactive pages are off because they load scripts from other hosts.
    app = FastAPI(title="mfactor", version=__version__, docs_url=None, redoc_url=None, responses=failures(500, 507))
    app.add_middleware(HeadAsGet)
    unwell: dict[int | str, dict[str, Any]] = {503: {"description": "`problems` says why not"}}
    metrics = Metrics(workspace, service.bus, services)

    def problems() -> list[str]:
        running = running_services(workspace.home, workspace.settings)
        faults = [f"{name} is not running" for name in services if name != service.name and not running[name]]
        if service.name != "fit" and "fit" in services:
            idle = workspace.settings.workers - consuming_workers(workspace.home, workspace.settings)
            faults += [f"{idle} of {workspace.settings.workers} workers are not consuming"] if idle > 0 else []
        return service.problems() + faults

    @app.get("/healthz", summary="200 while the service does its work, else 503", tags=["monitoring"], responses=unwell)
    def health() -> Response:
        return _verdict(problems())

    @app.get(
        "/readyz", summary="As /healthz, and all that the service needs works", tags=["monitoring"], responses=unwell
    )
    def readiness() -> Response:
        unmet = [broker] if (broker := service.bus.problem()) else []
        unmet += ["the data directory cannot be written"] * (not os.access(workspace.home.scratch, os.W_OK))
        if "deliver" in services:
            unmet += workspace.deliveries.published_problems()
            # It makes no delivery without them, and its port may be the only one that anybody sees.
            unmet += ["no worker is consuming"] * (not consuming_workers(workspace.home, workspace.settings))
        return _verdict(problems() + unmet)

    @app.get("/metrics", summary="Prometheus metrics", tags=["monitoring"], response_class=Response)
    def prometheus() -> Response:
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.exception_handler(MfactorError)
    @app.exception_handler(OSError)
    def expected_failure(_: Request, error: Exception) -> Response:
        codes = ((NotFoundError, 404), (InputError, 400), (OSError, 507), (Exception, 500))
        return JSONResponse({"detail": str(error)}, next(code for kind, code in codes if isinstance(error, kind)))

    return app


@contextmanager
def serving(app: FastAPI, listener: socket.socket, trusted_proxies: str) -> Iterator[None]:
    """Only `trusted_proxies` may name a client by X-Forwarded-For. Uvicorn would let any local process do so."""
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            proxy_headers=bool(trusted_proxies),
            forwarded_allow_ips=trusted_proxies,
            timeout_graceful_shutdown=SHUTDOWN_S,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(timeout=SHUTDOWN_S + 1)


def _verdict(problems: list[str]) -> Response:
    return JSONResponse({"ok": not problems, "problems": problems}, 503 if problems else 200)
