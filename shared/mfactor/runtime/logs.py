"""Logs as JSON lines. The field `measurement` follows one measurement through all services."""

import logging
import sys
from typing import IO

import structlog
from structlog.typing import Processor


def configure_logs(service: str, level: str, stream: IO[str] | None = None) -> None:
    """The libraries' own warnings go the same way."""
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", key="time"),
        lambda _, __, event: {"service": service, **event},
        structlog.processors.format_exc_info,
    ]
    render = structlog.processors.JSONRenderer(default=str)
    handler = logging.StreamHandler(stream or sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared, processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render]
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # A log on a full disk must not stop the work.
    logging.raiseExceptions = False
    logging.getLogger("mfactor").setLevel(level.upper())
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=lambda *_: logging.getLogger("mfactor"),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
