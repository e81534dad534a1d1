"""What to tell the sender of a file."""

import re
from collections.abc import Sequence
from pathlib import Path

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.uploads import NO_NAME, Upload, given_name
from mfactor.errors import InputError


def outcome_of(
    file: str, entries: Sequence[tuple[Entry, bool]], refusal: InputError | None, archive: Archive
) -> Upload:
    """Each entry comes with whether it was new."""
    new = [entry for entry, is_new in entries if is_new]
    if refusal:
        why = str(refusal).replace(f"{file}: ", "")
        return Upload(file, "refused", why + f"; in the archive now: {_named(new)}" if new else why)
    if not new:
        return Upload(file, "duplicate", f"the archive already has {_named([entry for entry, _ in entries])}")
    if replacing := [entry for entry in new if len(archive.versions(entry.instrument, entry.kind, entry.time)) > 1]:
        return Upload(file, "replaces", f"an earlier version of {_named(replacing)}")
    return Upload(file, "accepted", _named(new))


def is_repair(path: Path, inbox: Path, is_upload: bool) -> bool:
    """Whether a sound file stands for a refused one of its name.

    A feed may give each day's file one undated name, or each state's file one name in a folder for that state.
    """
    if is_upload:
        return given_name(path.name) != NO_NAME
    return path.parent == inbox and bool(re.search(r"\d{4}-?\d\d-?\d\d", path.name))


def _named(entries: Sequence[Entry]) -> str:
    if len(entries) != 1:
        return f"{len(entries):,} measurements"
    return f"{entries[0].kind} of {entries[0].time:%Y-%m-%d %H:%M}"
