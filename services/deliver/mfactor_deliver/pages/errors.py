"""A browser gets a page for an error. Programs get the same status, as JSON."""

import inspect
import json
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from starlette.concurrency import run_in_threadpool

from mfactor_deliver.pages.frame import Frame

_UNEXPECTED = "Something went wrong that mfactor does not expect. The log of the deliver service has the details."
_TITLES = {404: "There is no such page", 400: "This cannot be shown", 422: "This address cannot be read"}


def answer_browsers_with_pages(app: FastAPI, frame: Frame) -> None:
    def with_page(handler: Callable[..., Any]) -> Callable[..., Any]:
        async def handle(request: Request, error: Exception) -> Response:
            answer = handler(request, error)
            answer = await answer if inspect.isawaitable(answer) else answer
            if "text/html" not in request.headers.get("accept", ""):
                return answer
            code = answer.status_code
            values = {"title": _TITLES.get(code, HTTPStatus(code).phrase), "detail": _detail(answer), "code": code}
            return await run_in_threadpool(frame.page, request, "error.html", code, **values)

        return handle

    def unexpected(request: Request, error: Exception) -> Response:
        return PlainTextResponse("Internal Server Error", 500)

    for kind, handler in ({Exception: unexpected} | app.exception_handlers).items():
        app.add_exception_handler(kind, with_page(handler))


def _detail(answer: Response) -> str:
    if answer.media_type != "application/json":
        return _UNEXPECTED
    detail = json.loads(bytes(answer.body))["detail"]
    if isinstance(detail, list):
        return "; ".join(f"{problem['loc'][-1]}: {problem['msg']}" for problem in detail)
    return "" if detail == HTTPStatus(answer.status_code).phrase else detail
