"""s3://, through boto3. A PUT is atomic, and the store checks it against its Content-MD5."""

import base64
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import urlsplit

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

from mfactor.config.destinations import Destination
from mfactor.errors import MfactorError
from mfactor_deliver.sending.store import Store, md5_of

# Without the right to list a bucket, S3 denies access to a key that does not exist. An answer to HEAD has only its
# status. A real denial is not taken for absence, as `Site` has first read its mark there.
_ABSENT = ("NoSuchKey", "AccessDenied", "404", "403")


class S3Store(Store):
    def __init__(self, client: Any, bucket: str, prefix: PurePosixPath) -> None:
        self._client, self._bucket, self._prefix = client, bucket, prefix

    def read(self, path: PurePosixPath) -> bytes | None:
        found = self._if_present(self._client.get_object, path)
        return found["Body"].read() if found else None

    def holds(self, path: PurePosixPath, md5: str) -> bool | None:
        found = self._if_present(self._client.head_object, path)
        return self._matches(found, path, md5) if found else None

    def write(self, path: PurePosixPath, data: bytes) -> None:
        md5 = md5_of(data)
        checksum = base64.b64encode(bytes.fromhex(md5)).decode()
        if not self._matches(self._client.put_object(Body=data, ContentMD5=checksum, **self._place(path)), path, md5):
            self.remove([path])
            raise MfactorError(f"{path} was read back with other content than was sent")

    def remove(self, paths: Iterable[PurePosixPath]) -> None:
        for path in paths:
            self._client.delete_object(**self._place(path))

    def _matches(self, answer: dict[str, Any], path: PurePosixPath, md5: str) -> bool | None:
        """The ETag is the MD5, except with some kinds of encryption. Then the object is read."""
        return answer.get("ETag", "").strip('"') == md5 or super().holds(path, md5)

    def _if_present(self, request: Any, path: PurePosixPath) -> dict[str, Any] | None:
        try:
            return request(**self._place(path))
        except ClientError as error:
            if error.response.get("Error", {}).get("Code") in _ABSENT:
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
        retries={"total_max_attempts": 1},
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
