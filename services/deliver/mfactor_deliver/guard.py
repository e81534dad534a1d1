"""Who may change something, decided before a byte of the request's body is read."""

import asyncio
import secrets
from weakref import WeakValueDictionary

import structlog
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from mfactor.config.settings import Settings
from mfactor.formats.source import printable

UPLOAD_ROUTE = "/api/uploads"
# Any request but an upload is a few fields of JSON.
MAX_COMMAND_BYTES = 2**16
# Hardly felt after a slip of the fingers. It leaves one address two guesses a second, however many it sends at once.
WRONG_TOKEN_DELAY_S = 0.5


class Guard:
    """Every method but GET and HEAD needs the bearer token, so a new route cannot forget to ask for it."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._token = settings.api_token.get_secret_value().strip().encode() if settings.api_token else b""
        self._turns = WeakValueDictionary[str, asyncio.Lock]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        changes = scope["type"] == "http" and scope["method"] not in ("GET", "HEAD")
        refusal = await self._refusal(scope) if changes else None
        await (refusal or self._app)(scope, receive, send)

    async def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = Headers(scope=scope)
        if not self._token:
            return JSONResponse({"detail": "changes are off; start the service with MFACTOR_API_TOKEN set"}, 403)
        if not await self._is_authorised(headers.get("authorization", ""), scope):
            return JSONResponse({"detail": "the bearer token is missing or wrong"}, 401, {"WWW-Authenticate": "Bearer"})
        unbounded = "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_COMMAND_BYTES
        if scope["path"] != UPLOAD_ROUTE and unbounded:
            return JSONResponse({"detail": f"send at most {MAX_COMMAND_BYTES} bytes, with a Content-Length"}, 413)
        return None

    async def _is_authorised(self, authorization: str, scope: Scope) -> bool:
        """A client's requests are served one at a time, valid ones too. Otherwise guesses could run in parallel."""
        scheme, _, given = authorization.partition(" ")
        client = scope["client"][0] if scope.get("client") else "unknown"
        async with self._turns.setdefault(client, asyncio.Lock()):
            if secrets.compare_digest(given.strip().encode("latin-1"), self._token) and scheme.lower() == "bearer":
                return True
            event = "wrong token" if authorization else "no token"
            structlog.get_logger().warning(event, client=client, path=printable(scope["path"][:200]))
            await asyncio.sleep(WRONG_TOKEN_DELAY_S if authorization else 0)
            return False
