"""Take in the files that a command names, leaving them in place."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mfactor.archive.measurements import Entry
from mfactor.errors import InputError
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import Reporter, tracked
from mfactor_ingest.intake import Intake
from mfactor_ingest.parsing import parsed_ahead


def ingest_files(workspace: Workspace, files: Sequence[Path], reporter: Reporter) -> list[Entry]:
    """Returns their measurements, new or not."""
    intake, entries, rows, refused = Intake(workspace, None), [], [], 0
    for path, parsed in zip(
        tracked(files, "ingest: files", reporter), parsed_ahead(files, workspace.profile), strict=True
    ):
        try:
            taken = intake.accept(reading := intake.read(path, parsed))
            entries += taken.entries
            rows += taken.rows
            for notice in (*(f"{reading.source.name}: {what}" for what in taken.left_out), *taken.notices):
                reporter.warn(notice)
            if reading.refusal:
                raise reading.refusal
        except InputError as error:
            with suppress(PermissionError):
                intake.refuse(path, error, keep_original=True)
            reporter.warn(f"quarantined {error}")
            refused += 1
    if put_back := intake.put_back(rows):
        reporter.tell(f"{len(put_back):,} rows that a later table had replaced are in force again")
    duplicates = sum(not is_new for _, is_new in entries)
    entries += intake.retry_quarantined()
    accepted = sum(is_new for _, is_new in entries)
    reporter.tell(f"{accepted} measurements accepted, {duplicates} duplicates, {refused} files quarantined")
    return [entry for entry, _ in entries]
