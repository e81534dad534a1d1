"""Who may change something, decided before a byte of the request's body is read."""

import secrets

from fastapi.responses import JSONResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from mfactor.config.settings import Settings

UPLOAD_ROUTE = "/api/uploads"
MAX_COMMAND_BYTES = 2**16


class Guard:
    """Every method but GET and HEAD needs the bearer token, so a new route cannot forget to ask for it."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._token = settings.api_token.get_secret_value().strip().encode() if settings.api_token else b""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        changes = scope["type"] == "http" and scope["method"] not in ("GET", "HEAD")
        refusal = self._refusal(Headers(scope=scope), scope["path"]) if changes else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, headers: Headers, path: str) -> JSONResponse | None:
        if not self._token:
            return JSONResponse({"detail": "changes are off; start the service with MFACTOR_API_TOKEN set"}, 403)
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if not secrets.compare_digest(given.strip().encode("latin-1"), self._token) or scheme.lower() != "bearer":
            return JSONResponse({"detail": "the bearer token is missing or wrong"}, 401, {"WWW-Authenticate": "Bearer"})
        unbounded = "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_COMMAND_BYTES
        if path != UPLOAD_ROUTE and unbounded:
            return JSONResponse({"detail": f"send at most {MAX_COMMAND_BYTES} bytes, with a Content-Length"}, 413)
        return None
