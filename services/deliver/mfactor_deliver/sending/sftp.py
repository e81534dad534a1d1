"""sftp://, through AsyncSSH, which reads known_hosts as OpenSSH does."""

import asyncio
import logging
import os
import re
import warnings
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar, cast
from urllib.parse import unquote, urlsplit

from mfactor.config.destinations import Destination
from mfactor.errors import MfactorError
from mfactor.formats.source import read_source
from mfactor_deliver.sending.store import FolderStore, Store

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")  # It would land among the JSON lines of the log.
    import asyncssh

# The time limit is for each piece, so that it ends a stall and not a slow line: 30 s allow for 9 kB/s.
PIECE_BYTES = 2**18

T = TypeVar("T")


class _Requests:
    """Runs each request to its end, or to the time limit."""

    def __init__(self, runner: asyncio.Runner, timeout_s: float) -> None:
        self._runner, self._timeout_s = runner, timeout_s

    def __call__(self, request: Awaitable[T], about: object) -> T:
        try:
            return self._runner.run(asyncio.wait_for(request, self._timeout_s))
        except TimeoutError as error:
            raise MfactorError(
                f"{about}: the server has not answered for {self._timeout_s:g} s", code="timeout"
            ) from error
        except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath) as error:
            raise FileNotFoundError(f"{about}: {error.reason}") from error
        except asyncssh.SFTPError as error:
            error.args = (f"{about}: {error.reason}",)
            raise


class SftpStore(FolderStore):
    """After a failure a file is left open. Closing it could stall again, and the connection ends anyway."""

    def __init__(self, client: asyncssh.SFTPClient, root: PurePosixPath, run: _Requests) -> None:
        self._client, self._root, self._run = client, root, run

    def read(self, path: PurePosixPath) -> bytes | None:
        try:
            file = self._run(self._client.open(self._root / path, "rb"), path)
        except FileNotFoundError:
            return None
        data = bytearray()
        while piece := self._run(file.read(PIECE_BYTES, len(data)), path):
            data += cast(bytes, piece)
        self._run(file.close(), path)
        return bytes(data)

    def _create(self, path: PurePosixPath, data: bytes) -> None:
        file = self._run(self._client.open(self._root / path, "wb"), path)
        for start in range(0, len(data), PIECE_BYTES):
            self._run(file.write(data[start : start + PIECE_BYTES], start), path)
        with suppress(asyncssh.SFTPOpUnsupported):
            self._run(file.fsync(), path)
        self._run(file.close(), path)

    def _replace(self, source: PurePosixPath, target: PurePosixPath) -> None:
        try:
            self._run(self._client.posix_rename(self._root / source, self._root / target), target)
        except asyncssh.SFTPOpUnsupported:
            # The protocol's own rename refuses a target that exists.
            with suppress(FileNotFoundError):
                self._unlink(target)
            self._run(self._client.rename(self._root / source, self._root / target), target)

    def _unlink(self, path: PurePosixPath) -> None:
        self._run(self._client.remove(self._root / path), path)

    def _make_folder(self, path: PurePosixPath) -> None:
        if not self._run(self._client.isdir(self._root / path), path):
            self._run(self._client.mkdir(self._root / path), path)

    def _remove_if_empty(self, folder: PurePosixPath) -> None:
        with suppress(FileNotFoundError, asyncssh.SFTPError):
            self._run(self._client.rmdir(self._root / folder), folder)


@contextmanager
def connect(destination: Destination) -> Iterator[Store]:
    url, root = urlsplit(destination.url), PurePosixPath(destination.root)
    known_hosts = destination.known_hosts or Path("~/.ssh/known_hosts").expanduser()
    # It would log every request. Its errors reach us as exceptions.
    logging.getLogger("asyncssh").setLevel(logging.CRITICAL)
    options = {"known_hosts": _read_known_hosts(known_hosts), "config": None, **_login(destination)}
    if url.username:
        options["username"] = unquote(url.username)
    with asyncio.Runner() as runner:
        run = _Requests(runner, destination.timeout_seconds)
        try:
            connection = run(asyncssh.connect(url.hostname or "", url.port or 22, **options), "logging in")
        except asyncssh.HostKeyNotVerifiable as error:
            raise MfactorError(
                f"the host's key is not in {known_hosts}, has changed or is revoked; confirm it with that site",
                code="host_key",
            ) from error
        try:
            client = run(connection.start_sftp_client(), "starting SFTP")
            if not run(client.isdir(root), root):
                raise MfactorError(f"the folder {root} is not there; have that site make it, or mount it")
            yield SftpStore(client, root, run)
        finally:
            connection.abort()
            runner.run(connection.wait_closed())


def _read_known_hosts(path: Path) -> asyncssh.SSHKnownHosts:
    """OpenSSH passes over a line that is no entry, where AsyncSSH would refuse the whole file."""
    if not path.is_file():
        raise MfactorError(f"{path} is missing; it must have the host's key")
    entry = re.compile(r"\s*(@(cert-authority|revoked)\s+)?[^@\s]\S*\s+\S")
    lines = read_source(path).text.splitlines()
    return asyncssh.import_known_hosts("\n".join(filter(entry.match, lines)))


def _login(destination: Destination) -> dict[str, Any]:
    """Without a key or a password, the agent and the usual keys are tried. A password also unlocks the key."""
    password, key_file = destination.password and destination.password.get_secret_value(), destination.key_file
    if key_file and not os.access(key_file, os.R_OK):
        raise MfactorError(
            f"the key {key_file} is missing, or uid {os.getuid()} may not read it; with Compose, put it in deploy/keys"
        )
    if not (password or key_file):
        return {}
    keys = [str(key_file)] if key_file else None
    return {"password": password, "passphrase": password, "client_keys": keys, "agent_path": None}
