"""The setting `destinations`: the sites to which published deliveries are sent."""

import hashlib
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from pydantic import BaseModel, ConfigDict, PositiveFloat, SecretStr, model_validator

_FORMS = "write file:///folder, sftp://user@host/folder or s3://bucket/folder"


class Destination(BaseModel):
    """`url` never holds a password, so it may be shown."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    url: str
    name: str | None = None
    since: date | None = None
    timeout_seconds: PositiveFloat = 30.0
    recheck_hours: PositiveFloat = 24.0
    takes_files: bool = False
    simulated: bool = False
    password: SecretStr | None = None
    key_file: Path | None = None
    known_hosts: Path | None = None
    endpoint_url: str | None = None
    access_key: SecretStr | None = None
    secret_key: SecretStr | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_password(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("url"), str):
            return values
        try:
            parts = urlsplit(values["url"].strip())
            _ = parts.port
        except ValueError:
            raise ValueError(f"its url cannot be read; {_FORMS}, and give a password as 'password'") from None
        is_local = parts.scheme == "file" and parts.netloc in ("", "localhost") and parts.path.startswith("/")
        is_remote = parts.scheme in ("sftp", "s3") and parts.hostname and "@" not in parts.path
        if not (is_local or is_remote) or parts.query or parts.fragment:
            raise ValueError(f"its url has no known form; {_FORMS}")
        if "@" in str(values.get("endpoint_url")) or (parts.scheme == "s3" and "@" in parts.netloc):
            raise ValueError("give the keys as 'access_key' and 'secret_key', and not in an address")
        user = f"{parts.username}@" if parts.username else ""
        url = f"{parts.scheme}://{user}{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/') or '/'}"
        return ({"password": unquote(parts.password)} if parts.password else {}) | values | {"url": url}

    @property
    def label(self) -> str:
        return self.name or self.url

    @property
    def root(self) -> str:
        """The folder, or the prefix within the bucket."""
        return unquote(urlsplit(self.url).path)

    @property
    def key(self) -> str:
        """Names the place, whatever it is called and however one logs in."""
        return hashlib.sha256(f"{self.url} {self.endpoint_url}".encode()).hexdigest()[:16]

    def plain(self, secrets: bool) -> dict[str, Any]:
        given = self.model_dump(mode="json", exclude_defaults=True, exclude=set(self._secrets()))
        return given | (self._secrets() if secrets else {})

    def redacted(self, text: str) -> str:
        for secret in filter(None, self._secrets().values()):
            text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return text

    def _secrets(self) -> dict[str, str]:
        return {name: value.get_secret_value() for name, value in self if isinstance(value, SecretStr)}
