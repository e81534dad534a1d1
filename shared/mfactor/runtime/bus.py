"""The broker, as the services use it. It only carries work: any message may be lost or come twice."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, get_args
from urllib.parse import quote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import NoPermissionError
from redis.retry import Retry

from mfactor.archive.avro import decode, encode
from mfactor.archive.home import Home
from mfactor.config.settings import Settings
from mfactor.errors import InputError, MfactorError
from mfactor.runtime.broker import socket_path
from mfactor.runtime.events import DayUpdated, Task

# Workers take these in this order, after their own probe queue.
FIT_QUEUE, MONITOR_QUEUE = "fit", "monitors"
# The record fit's queue, which has a worker of its own.
RECORD_QUEUE = "record"
# A broker answers in milliseconds. One that is silent for this long counts as away.
TIMEOUT_S = 3.0
# Announcements only wake the deliver service, so older ones may be dropped while it does not run.
KEPT_UPDATES = 1000
# The first version whose LPOP takes a count.
OLDEST_REDIS = (6, 2)


class BrokerError(MfactorError):
    """The broker does not answer. The data directory loses nothing by that."""


class BrokerRefusalError(BrokerError):
    """Waiting will not help."""


class Bus:
    def __init__(self, settings: Settings, home: Home) -> None:
        self._prefix, self._is_recent = f"{settings.broker_prefix}{home.id}.", False
        self.url = settings.broker_url.get_secret_value() if settings.broker_url else f"unix://{socket_path(home)}"
        try:
            self._redis = redis.Redis.from_url(
                self.url, socket_timeout=TIMEOUT_S, socket_connect_timeout=TIMEOUT_S, retry=Retry(NoBackoff(), 0)
            )
            self._redis.connection_pool.make_connection()  # Refuses an unknown option, without connecting.
        except (ValueError, TypeError, redis.RedisError) as error:
            raise InputError(
                "setting 'broker_url' must look like redis://host:6379/0 or unix:///path, with known options",
                code="broker_url",
            ) from error

    def _key(self, name: str) -> str:
        """Kombu puts the same prefix before the names of queues, and before its own keys."""
        return self._prefix + name

    @cached_property
    def celery(self) -> Any:
        from celery import Celery
        from kombu import Queue
        from kombu.serialization import register

        # Celery lets these win over its settings, and they are another application's.
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]
        register("avro", _encode_task, _decode_task, "application/avro", "binary")
        app = Celery("mfactor", set_as_current=False, fixups=[])
        app.conf.update(
            **_for_kombu(self.url),
            broker_transport_options={
                "global_keyprefix": self._prefix,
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
        # Tasks go straight to their queues. Declaring one would leave keys for its binding, which never expire.
        app.amqp.queues.new_missing = lambda name: Queue(name, routing_key=name, no_declare=True)
        return app

    def send(self, task: Task, queue: str = FIT_QUEUE) -> None:
        from kombu.exceptions import KombuError

        with self._guard(KombuError):
            self.celery.send_task(type(task).__name__, (task,), queue=queue)

    def is_up(self) -> bool:
        return not self.problem()

    def problem(self) -> str | None:
        try:
            self.ping()
        except BrokerError as error:
            return str(error) if isinstance(error, BrokerRefusalError) else "the broker does not answer"
        return None

    def ping(self) -> None:
        with self._guard():
            was_recent, self._is_recent = self._is_recent, False  # After a failure, another server may answer.
            self._redis.ping()
            if not was_recent:
                self._require_recent()
            self._is_recent = True

    def _require_recent(self) -> None:
        with suppress(NoPermissionError):  # A shared server may keep INFO to its administrators.
            info: Any = self._redis.info("server")
            if tuple(map(int, str(info["redis_version"]).split(".")[:2])) < OLDEST_REDIS:
                raise _too_old(info["redis_version"])

    def depth(self, queue: str = FIT_QUEUE) -> int:
        with self._guard():
            return int(self._redis.llen(self._key(queue)))

    def depths(self) -> dict[str, int] | None:
        """Of the workers' queues, or None while the broker does not answer."""
        try:
            return {queue: self.depth(queue) for queue in (FIT_QUEUE, MONITOR_QUEUE)}
        except BrokerError:
            return None

    def drop(self, queue: str) -> None:
        with self._guard():
            self._redis.delete(self._key(queue))

    def announce(self, updates: Sequence[DayUpdated]) -> None:
        key = self._key("updates")
        with self._guard():
            pipeline = self._redis.pipeline()
            pipeline.rpush(key, *map(encode, updates))
            pipeline.ltrim(key, -KEPT_UPDATES, -1)
            pipeline.execute()

    def updates(self, wait_s: float) -> list[DayUpdated]:
        """What was announced since the last call. Waits for the first."""
        key = self._key("updates")
        with self._guard():
            first: Any = self._redis.blpop([key], timeout=wait_s)
            rest: Any = first and self._redis.lpop(key, KEPT_UPDATES)
        return [decode(data, (DayUpdated,), key).datum for data in ([first[1], *(rest or [])] if first else [])]

    def claim_reconciliation(self, queue: str, interval_s: float) -> bool:
        """True for one caller in each interval, and at once after a request or a wipe of the broker."""
        with self._guard():
            return bool(self._redis.set(self._key(f"reconciled.{queue}"), 1, nx=True, px=math.ceil(interval_s * 1000)))

    def request_reconciliation(self) -> None:
        with self._guard():
            self._redis.delete(*(self._key(f"reconciled.{queue}") for queue in (FIT_QUEUE, MONITOR_QUEUE)))

    @contextmanager
    def _guard(self, *others: type[Exception]) -> Iterator[None]:
        expected: tuple[type[Exception], ...] = (redis.RedisError, OSError, *others)
        try:
            yield
        except redis.AuthenticationError as error:
            raise BrokerRefusalError(
                "the broker refuses the user name or password in 'broker_url', or needs one", code="credentials"
            ) from error
        except NoPermissionError as error:
            raise BrokerRefusalError(
                f"the broker denies us a command, or the keys {self._prefix}*; see 'broker_prefix' ({error})"
            ) from error
        except expected as error:
            if re.search("unknown command .HELLO", str(error)):
                raise _too_old("5 or older") from error
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                advice = "name its authority in 'broker_url', as ?ssl_ca_certs=FILE"
                raise BrokerRefusalError(
                    f"the broker's certificate is not trusted; {advice} ({error})", code="certificate"
                ) from error
            raise BrokerError(f"the broker does not answer: {error}") from error


def _too_old(version: str) -> BrokerRefusalError:
    needed = ".".join(map(str, OLDEST_REDIS))
    return BrokerRefusalError(f"the broker is Redis {version}; we need {needed} or later, or Valkey")


def _for_kombu(url: str) -> dict[str, Any]:
    """Kombu reads a URL otherwise than redis-py does, and checks no certificate unless it is told to."""
    parts, given = urlsplit(url), parse_url(url)  # type: ignore[no-untyped-call]
    login = ":".join(quote(given.get(key) or "", safe="") for key in ("username", "password")).removesuffix(":")
    login, database = f"{login}@" * bool(login), given.get("db", 0)
    if parts.scheme == "unix":
        return {"broker_url": f"redis+socket://{login}{parts.path}?virtual_host={database}"}
    settings: dict[str, Any] = {"broker_url": f"{parts.scheme}://{login}{parts.netloc.rpartition('@')[2]}/{database}"}
    if parts.scheme == "rediss":
        tls = {key: value for key, value in given.items() if key.startswith("ssl_")}
        settings["broker_use_ssl"] = {"ssl_cert_reqs": "required", "ssl_check_hostname": True} | tls
    return settings


def _encode_task(body: tuple[tuple[Task], object, object]) -> bytes:
    return encode(body[0][0])


def _decode_task(data: bytes) -> tuple[list[Task], dict[str, Any], dict[str, Any]]:
    """Celery's body is (args, kwargs, options)."""
    return [decode(data, get_args(Task), "message").datum], {}, {}
