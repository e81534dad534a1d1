"""Put an uploaded file into the inbox, whole and synced, for the ingest service to judge."""

import anyio
from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from mfactor.archive.files import sync
from mfactor.archive.home import Home
from mfactor.archive.uploads import Upload, Uploads, inbox_name
from mfactor.formats.source import MIB


async def receive_upload(home: Home, limit_mb: int, request: Request, name: str) -> str:
    """Returns the file's name in the inbox, which no other upload has."""
    too_large = HTTPException(413, f"an upload may have {limit_mb} MiB; copy a larger file into the inbox")
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary @FILE does")
    if int(request.headers.get("content-length", 0)) > limit_mb * MIB:
        raise too_large
    stored, uploads = inbox_name(name), Uploads(home)
    temporary, size = home.scratch / stored, 0
    try:
        async with await anyio.open_file(temporary, "xb") as file:
            async for chunk in request.stream():
                if (size := size + len(chunk)) > limit_mb * MIB:
                    raise too_large
                await file.write(chunk)
        if not size:
            raise HTTPException(400, "the file is empty")
        await anyio.to_thread.run_sync(sync, temporary)
        await anyio.to_thread.run_sync(uploads.sweep)
        await anyio.to_thread.run_sync(uploads.save, Upload(stored))
        temporary.rename(home.inbox / stored)
        await anyio.to_thread.run_sync(sync, home.inbox)
    except ClientDisconnect as error:
        raise HTTPException(400, "the upload broke off") from error
    finally:
        temporary.unlink(missing_ok=True)
    return stored
