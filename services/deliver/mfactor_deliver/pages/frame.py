"""What all of the console's answers share: the menu, the policy that keeps other hosts out, and the scripts."""

from contextlib import suppress
from datetime import date
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse

from mfactor import __version__
from mfactor.errors import MfactorError, NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.workspace import Workspace
from mfactor.views.pages import render

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}
# A day outside these years is a slip, and one near the ends of the calendar would overflow.
FIRST_YEAR, LAST_YEAR = 1990, 2200
_MENU = {"": "Now", "deliveries": "Deliveries", "calendar": "Calendar", "instrument": "Instrument", "record": "Record"}
# Plotly's script is large, so a browser keeps it for a week.
_CACHED = {"Cache-Control": "max-age=604800"}


class Frame:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def page(self, request: Request, template: str, status_code: int = 200, /, **values: object) -> HTMLResponse:
        """Addresses are relative, so that a proxy may serve the console under any prefix."""
        workspace = self._workspace
        html = render(
            "mfactor_deliver",
            template,
            root="../" * (request.url.path.count("/") - 1) or "./",
            menu=self._menu,
            version=__version__,
            profile=workspace.profile,
            has_token=workspace.settings.api_token is not None,
            **values,
        )
        return HTMLResponse(html, status_code, _HEADERS)

    def _menu(self) -> dict[str, str]:
        workspace = self._workspace
        further = (("slit-function", "Slit function", workspace.isrf), ("gome", "GOME", workspace.gome))
        with suppress(MfactorError, OSError):  # The page that tells of such a failure has a menu too.
            return _MENU | {address: name for address, name, monitor in further if any(monitor.jobs(newest_first=True))}
        return _MENU


def static_routes() -> APIRouter:
    router = APIRouter()

    @router.get("/static/{name}")
    def script(name: str) -> FileResponse:
        if name not in _scripts():
            raise NotFoundError(f"no script {quoted(name)}")
        headers = _CACHED if name.startswith("plotly") else {"Cache-Control": "no-cache"}
        return FileResponse(_scripts()[name], media_type="text/javascript", headers=headers)

    return router


def parsed_day(text: str) -> date:
    try:
        if FIRST_YEAR <= (day := date.fromisoformat(text)).year <= LAST_YEAR:
            return day
    except ValueError:
        pass
    raise NotFoundError(f"{quoted(text)} is no day from {FIRST_YEAR} to {LAST_YEAR}; write it as 2012-03-19")


@cache
def _scripts() -> dict[str, Path]:
    """Plotly's Python package has its script, and need not be imported for that."""
    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    own = {path.name: path for path in (Path(__file__).parents[1] / "static").glob("*.js")}
    return own | {"plotly.min.js": Path(plotly.origin).with_name("package_data") / "plotly.min.js"}
