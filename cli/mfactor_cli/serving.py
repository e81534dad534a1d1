"""Run one service, or all of them, until a signal comes."""

from contextlib import ExitStack
from pkgutil import resolve_name

from mfactor.archive.heartbeat import SERVICES
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.broker import embedded_broker
from mfactor.runtime.logs import configure_logs
from mfactor.runtime.processes import Child, child_variables, stop
from mfactor.runtime.service import Service, listen, stop_on_signals
from mfactor.runtime.tether import python_module
from mfactor_cli.output import say

# Of the pages, the API and the metrics.
DEFAULT_PORT = 8000
# How soon a dead service is noticed, and the time to stop: twice what the fit service gives its workers.
WATCH_S, GRACE_S = 0.2, 6.0


def serve_one(workspace: Workspace, name: str, within_up: bool) -> None:
    """Only deliver has a port by default, so that several services can share a host.

    Within `up`, deliver has the only port, with the health and metrics of all.
    """
    settings, stopping = workspace.settings, stop_on_signals()
    port = (settings.port or DEFAULT_PORT) if name == "deliver" else None if within_up else settings.port
    listener = listen(settings.host, port) if port else None
    configure_logs(name, settings.log_level)
    with ExitStack() as stack:
        if not within_up:
            workspace.prepare(as_service=True)
        stack.enter_context(workspace.configurations.serving())
        stack.enter_context(embedded_broker(settings, workspace.home))
        # Each process loads only its own service.
        service: Service = resolve_name(f"mfactor_{name}.service:{name.capitalize()}Service")(workspace, stopping)
        if listener:
            from mfactor.runtime.http import service_app, serving
            from mfactor_deliver.web import web_app

            make_app = web_app if name == "deliver" else service_app
            app = make_app(service, SERVICES if within_up else [name])
            stack.enter_context(serving(app, listener, settings.trusted_proxies))
        service.run()


def serve_all(workspace: Workspace) -> None:
    settings, stopping = workspace.settings, stop_on_signals()
    port = settings.port or DEFAULT_PORT
    listen(settings.host, port).close()
    workspace.prepare(as_service=True)
    configure_logs("up", settings.log_level)
    variables = child_variables(settings) | {"MFACTOR_PORT": str(port)}
    children = [Child(name, python_module("mfactor_cli", "serve", name, "--within-up"), variables) for name in SERVICES]
    say(f"Console: http://{settings.host}:{port}/   Inbox: {workspace.home.inbox}   Stop: Ctrl-C")
    with workspace.configurations.serving(), embedded_broker(settings, workspace.home):
        try:
            while not stopping.is_set():
                for child in children:
                    child.keep_running()
                stopping.wait(WATCH_S)
        finally:
            stop(children, grace_s=GRACE_S)
