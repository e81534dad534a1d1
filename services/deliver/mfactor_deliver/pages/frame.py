"""What all of the console's answers share: the menu, the policy that keeps other hosts out, and the scripts."""

from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse

from mfactor import __version__
from mfactor.errors import NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.workspace import Workspace
from mfactor.views.pages import render
from mfactor_deliver.pages.possible import is_possible

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}
_MENU = {
    "": "Now", "deliveries": "Deliveries", "calendar": "Calendar", "instrument": "Instrument", "record": "Record",
    "slit-function": "Slit function", "gome": "GOME", "quarantine": "Quarantine",
}  # fmt: skip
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
            menu=_MENU,
            is_possible=partial(is_possible, workspace),
            version=__version__,
            profile=workspace.profile,
            has_token=workspace.settings.api_token is not None,
            **values,
        )
        return HTMLResponse(html, status_code, _HEADERS)


def static_routes() -> APIRouter:
    router = APIRouter()

    @router.get("/static/{name}")
    def script(name: str) -> FileResponse:
        if name not in _scripts():
            raise NotFoundError(f"no script {quoted(name)}")
        headers = _CACHED if name.startswith("plotly") else {"Cache-Control": "no-cache"}
        return FileResponse(_scripts()[name], media_type="text/javascript", headers=headers)

    return router


@cache
def _scripts() -> dict[str, Path]:
    """Plotly's Python package has its script, and need not be imported for that."""
    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    packaged = {path.name: path for path in (Path(__file__).parents[1] / "static").glob("*.js")}
    return packaged | {"plotly.min.js": Path(plotly.origin).with_name("package_data") / "plotly.min.js"}
