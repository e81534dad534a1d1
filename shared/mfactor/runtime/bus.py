"""The broker, as the services use it. It only carries work: any message may be lost or come twice."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, get_args

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from mfactor.archive.home import Home
from mfactor.archive.records import decode, encode
from mfactor.config.settings import Settings
from mfactor.errors import InputError, MfactorError
from mfactor.runtime.broker import socket_path
from mfactor.runtime.events import DayUpdated, Task

# Workers take these in this order, after their own probe queue.
FIT_QUEUE, MONITOR_QUEUE = "fit", "monitors"
TIMEOUT_S = 3.0
KEPT_UPDATES = 1000


class BrokerError(MfactorError):
    """The broker does not answer. The data directory loses nothing by that."""


class Bus:
    def __init__(self, settings: Settings, home: Home) -> None:
        self._prefix = f"mfactor.{home.id}."
        self.url = settings.broker_url.get_secret_value() if settings.broker_url else f"unix://{socket_path(home)}"
        try:
            self._redis = redis.Redis.from_url(
                self.url, socket_timeout=TIMEOUT_S, socket_connect_timeout=TIMEOUT_S, retry=Retry(NoBackoff(), 0)
            )
        except ValueError as error:
            raise InputError("setting 'broker_url' must look like redis://host:6379/0 or unix:///path") from error

    def queue(self, name: str) -> str:
        return self._prefix + name

    @cached_property
    def celery(self) -> Any:
        from celery import Celery
        from kombu.serialization import register

        register("avro", _encode_task, _decode_task, "application/avro", "binary")
        app = Celery("mfactor", set_as_current=False, fixups=[])
        app.conf.update(
            broker_url=self.url.replace("unix://", "redis+socket://", 1),
            broker_transport_options={
                "queue_order_strategy": "priority",
                "priority_steps": [0],
                "socket_timeout": TIMEOUT_S,
                "socket_connect_timeout": TIMEOUT_S,
                "max_retries": 0,
            },
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            task_serializer="avro",
            accept_content=["avro"],
            task_ignore_result=True,
            task_publish_retry=False,
            # Nothing relies on the visibility timeout: the reconciler queues again what a dead worker had
            # taken, and a message that Kombu restores an hour later finds its work done.
            task_acks_late=False,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
        )
        return app

    def send(self, task: Task, queue: str = FIT_QUEUE) -> None:
        from kombu.exceptions import KombuError

        with self._guard(KombuError):
            self.celery.send_task(type(task).__name__, (task,), queue=self.queue(queue))

    def is_up(self) -> bool:
        try:
            self.ping()
        except BrokerError:
            return False
        return True

    def ping(self) -> None:
        with self._guard():
            self._redis.ping()

    def depth(self, queue: str = FIT_QUEUE) -> int:
        with self._guard():
            return int(self._redis.llen(self.queue(queue)))

    def depths(self) -> dict[str, int] | None:
        """Of the workers' queues, or None while the broker does not answer."""
        try:
            return {queue: self.depth(queue) for queue in (FIT_QUEUE, MONITOR_QUEUE)}
        except BrokerError:
            return None

    def drop(self, queue: str) -> None:
        with self._guard():
            self._redis.delete(self.queue(queue), f"_kombu.binding.{self.queue(queue)}")

    def announce(self, updates: Sequence[DayUpdated]) -> None:
        key = self.queue("updates")
        with self._guard():
            pipeline = self._redis.pipeline()
            pipeline.rpush(key, *map(encode, updates))
            pipeline.ltrim(key, -KEPT_UPDATES, -1)
            pipeline.execute()

    def updates(self, wait_s: float) -> list[DayUpdated]:
        """What was announced since the last call. Waits for the first."""
        key = self.queue("updates")
        with self._guard():
            first: Any = self._redis.blpop([key], timeout=wait_s)
            rest: Any = first and self._redis.lpop(key, KEPT_UPDATES)
        return [decode(data, (DayUpdated,), key).record for data in ([first[1], *(rest or [])] if first else [])]

    def claim_reconciliation(self, interval_s: float) -> bool:
        """True for one caller in each interval, and at once after a request or a wipe of the broker."""
        with self._guard():
            return bool(self._redis.set(self.queue("reconciled"), 1, nx=True, px=math.ceil(interval_s * 1000)))

    def request_reconciliation(self) -> None:
        with self._guard():
            self._redis.delete(self.queue("reconciled"))

    @contextmanager
    def _guard(self, *others: type[Exception]) -> Iterator[None]:
        expected: tuple[type[Exception], ...] = (redis.RedisError, OSError, *others)
        try:
            yield
        except expected as error:
            raise BrokerError(f"the broker does not answer: {error}") from error


def _encode_task(body: tuple[tuple[Task], object, object]) -> bytes:
    return encode(body[0][0])


def _decode_task(data: bytes) -> tuple[list[Task], dict[str, Any], dict[str, Any]]:
    """Celery's body is (args, kwargs, options)."""
    return [decode(data, get_args(Task), "message").record], {}, {}
