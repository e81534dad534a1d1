"""What to tell the sender of a file."""

import re
from collections.abc import Sequence

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.uploads import Upload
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


def is_repair(file: str, is_upload: bool) -> bool:
    """Whether a sound file stands for a refused one of its name. A feed may give each day's file one undated name."""
    return is_upload or bool(re.search(r"\d{4}-?\d\d-?\d\d", file))


def _named(entries: Sequence[Entry]) -> str:
    if len(entries) != 1:
        return f"{len(entries):,} measurements"
    return f"{entries[0].kind} of {entries[0].time:%Y-%m-%d %H:%M}"
