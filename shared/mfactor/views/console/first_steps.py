"""What a data directory still needs before its first delivery."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import accumulate
from operator import or_

from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.observe.scanner import ANCHOR_REACH
from mfactor.views.console.notice import Line, day_text


@dataclass(frozen=True)
class Step:
    title: str
    text: str
    is_done: bool
    parts: tuple[Line, ...] = ()


def first_steps(scanner: ScannerMonitor, has_destinations: bool) -> list[Step]:
    archive, instrument = scanner.archive, scanner.spectrometer
    profile, stand_ins = instrument.profile, instrument.keydata.stand_ins
    needs_sets, day = scanner.options.method == "note", profile.reference_day
    needed = [
        p for p in profile.measured if p in profile.residual_paths or (needs_sets and not profile.paths[p].optional)
    ]
    near = [day] if needs_sets else list(archive.days(scanner.instrument, day - ANCHOR_REACH, day + ANCHOR_REACH))

    def paths_on(days: Iterable[date]) -> set[PathName]:
        return scanner.paths_of([entry.id for day in days for entry in archive.entries(scanner.instrument, day)])

    later = (paths_on([other]) for other in archive.days(scanner.instrument, newest_first=True) if other != day)
    has_weeks = any(paths >= set(needed) for paths in (later if needs_sets else accumulate(later, or_)))
    reference, has_references = day_text(profile.reference_day), not scanner.off_reason()
    if profile.series:
        columns = profile.series[0].columns
        named = columns if isinstance(columns, str) else ", ".join(columns[:8]) + ", and so on" * (len(columns) > 8)
        text = f"A row for each time, from {reference} on, with the columns {profile.series[0].time}, {named}."
        steps = [Step("The table of the monitoring series", text, has_weeks and has_references)]
    else:
        arrived = paths_on(near)
        parts = tuple(_reference(path, path in arrived, path in needed, profile) for path in profile.measured)
        relative = "Degradation is measured relative to this day."
        relative += f" A reference may be up to {ANCHOR_REACH.days} days from it." * (not needs_sets)
        who = "At least one day needs" if needs_sets else "They need"
        steps = [
            Step(f"The references of {reference}", relative, has_references, parts),
            Step("Some weeks of measurements", f"{who} each of these light paths: {', '.join(needed)}.", has_weeks),
        ]
    tables = (
        "These are the instrument's calibration tables. Name yours under [keydata] in the configuration. Until then, "
        f"invented stand-ins serve for {', '.join(stand_ins)}, and deliveries will say so."
    )
    sites = (
        "Add them as [[destinations]]. Without one, processors take the files from published/ in the data directory."
    )
    return [
        *steps,
        Step("Key data, if you have them", tables if stand_ins else "No stand-in is in use.", not stand_ins),
        Step("Destinations, if you have any", "They are set." if has_destinations else sites, has_destinations),
    ]


def _reference(path: PathName, has_arrived: bool, is_needed: bool, profile: Profile) -> Line:
    text = " or ".join(f"state {state.id} ({state.name})" for state in profile.states_of(path))
    return (
        Line(f"{text}: arrived", "good") if has_arrived else Line(f"{text}: {'missing' if is_needed else 'optional'}")
    )
