"""s3://, through boto3. A PUT is atomic, and the store checks it against its Content-MD5."""

import base64
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import urlsplit

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

from mfactor.archive.files import md5_of
from mfactor.config.destinations import Destination
from mfactor.errors import MfactorError
from mfactor_deliver.sending.store import Store

# Without the right to list a bucket, S3 denies access to a key that does not exist. An answer to HEAD has only its
# status. A real denial is not taken for absence, as `Site` has first read its mark there.
_ABSENT = ("NoSuchKey", "AccessDenied", "404", "403")
# Of an archived object only the metadata can be read, up to 2 kB. So a file as small as our marks is kept there too.
_ARCHIVED, MAX_INLINE_BYTES = "InvalidObjectState", 1200
# Of each request. A busy store answers 503 SlowDown, and expects a pause and another try.
ATTEMPTS = 4


class _ArchivedError(MfactorError):
    """The object is in a class of storage such as Glacier."""


def _code(error: ClientError) -> str:
    return error.response.get("Error", {}).get("Code", "")


class S3Store(Store):
    def __init__(self, client: Any, bucket: str, prefix: PurePosixPath) -> None:
        self._client, self._bucket, self._prefix = client, bucket, prefix

    def read(self, path: PurePosixPath) -> bytes | None:
        try:
            response = self._if_present(self._client.get_object, path)
        except ClientError as error:
            if _code(error) != _ARCHIVED:
                raise
            if content := self._client.head_object(**self._place(path))["Metadata"].get("content"):
                return base64.b64decode(content)
            raise _ArchivedError(f"{path} there is archived; have it restored, and left out of that rule") from error
        return response["Body"].read() if response else None

    def holds(self, path: PurePosixPath, md5: str) -> bool | None:
        """The MD5 that we have stored goes when the object is replaced. mfactor 1.2 stored none."""
        if not (head := self._if_present(self._client.head_object, path)):
            return None
        if md5 in (etag := head.get("ETag", "").strip('"'), head["Metadata"].get("md5")):
            return True
        try:
            return super().holds(path, md5)
        except _ArchivedError:
            # Its ETag proves a change only where that is an MD5: not with KMS, nor for an object in parts.
            return "kms" in head.get("ServerSideEncryption", "") or not re.fullmatch("[0-9a-f]{32}", etag)

    def write(self, path: PurePosixPath, data: bytes) -> None:
        """Where the ETag is no MD5, the object is read back this once."""
        md5 = md5_of(data)
        metadata = {"md5": md5} | (
            {"content": base64.b64encode(data).decode()} if len(data) <= MAX_INLINE_BYTES else {}
        )
        checksum = base64.b64encode(bytes.fromhex(md5)).decode()
        answer = self._client.put_object(Body=data, ContentMD5=checksum, Metadata=metadata, **self._place(path))
        if answer.get("ETag", "").strip('"') != md5 and self.read(path) != data:
            self.remove([path])
            raise MfactorError(f"{path} was read back with other content than was sent", code="read_back")

    def remove(self, paths: Iterable[PurePosixPath]) -> None:
        for path in paths:
            self._client.delete_object(**self._place(path))

    def _if_present(self, request: Any, path: PurePosixPath) -> dict[str, Any] | None:
        try:
            return request(**self._place(path))
        except ClientError as error:
            if _code(error) in _ABSENT:
                return None
            raise

    def _place(self, path: PurePosixPath) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": str(self._prefix / path)}


@contextmanager
def connect(destination: Destination) -> Iterator[Store]:
    """Without keys, boto3 looks for them in its usual places."""
    config = Config(
        connect_timeout=destination.timeout_seconds,
        read_timeout=destination.timeout_seconds,
        retries={"mode": "standard", "total_max_attempts": ATTEMPTS},
        # Many stores other than Amazon's refuse its newer checksums.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    client = boto3.Session().client(
        "s3",
        endpoint_url=destination.endpoint_url,
        aws_access_key_id=destination.access_key and destination.access_key.get_secret_value(),
        aws_secret_access_key=destination.secret_key and destination.secret_key.get_secret_value(),
        config=config,
    )
    with closing(client):
        yield S3Store(client, urlsplit(destination.url).netloc, PurePosixPath(destination.root.lstrip("/")))
