"""The routes that every service has, and the server that runs beside its loop."""

import os
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from mfactor import __version__
from mfactor.errors import InputError, MfactorError, NotFoundError
from mfactor.pipeline import status
from mfactor.runtime.metrics import Metrics
from mfactor.runtime.service import Service


def service_app(service: Service, speaks_for: Sequence[str]) -> FastAPI:
    """Health, readiness and the metrics of the services `speaks_for`."""
    workspace = service.workspace
    # The interactive pages are off because they load scripts from other hosts.
    app = FastAPI(title="mfactor", version=__version__, docs_url=None, redoc_url=None)
    metrics = Metrics(workspace, service.bus, speaks_for)

    def problems() -> list[str]:
        running = status.running_services(workspace)
        found = [f"{name} is not running" for name in speaks_for if name != service.name and not running[name]]
        if service.name != "fit" and "fit" in speaks_for:
            idle = workspace.settings.workers - status.consuming_workers(workspace)
            found += [f"{idle} of {workspace.settings.workers} workers are not consuming"] if idle > 0 else []
        return service.problems() + found

    @app.get("/healthz", summary="200 while the service does its work, else 503", tags=["monitoring"])
    def health() -> Response:
        return _verdict(problems())

    @app.get("/readyz", summary="As /healthz, and the broker and data directory can be used", tags=["monitoring"])
    def readiness() -> Response:
        unmet = [broker] if (broker := service.bus.problem()) else []
        unmet += ["the data directory cannot be written"] * (not os.access(workspace.home.scratch, os.W_OK))
        incomplete = workspace.deliveries.published_problems() if "deliver" in speaks_for else []
        return _verdict(problems() + unmet + incomplete)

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
def serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=2))
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(timeout=3)


def _verdict(problems: list[str]) -> Response:
    return JSONResponse({"ok": not problems, "problems": problems}, 503 if problems else 200)
