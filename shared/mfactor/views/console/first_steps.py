"""What a data directory still needs before its first delivery."""

from dataclasses import dataclass

from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.profile import PathName, Profile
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
    kinds = {entry.kind for entry in archive.entries(scanner.instrument, profile.reference_day)}
    later = (day for day in archive.days(scanner.instrument, newest_first=True) if day != profile.reference_day)
    has_set = any(scanner.may_be_complete([e.id for e in archive.entries(scanner.instrument, day)]) for day in later)
    reference, has_references = day_text(profile.reference_day), not scanner.off_reason()
    if profile.series:
        columns = profile.series[0].columns
        named = columns if isinstance(columns, str) else ", ".join(columns[:8]) + ", and so on" * (len(columns) > 8)
        text = f"A row for each time, from {reference} on, with the columns {profile.series[0].time}, {named}."
        steps = [Step("The table of the monitoring series", text, has_set and has_references)]
    else:
        parts = tuple(_reference(path, kinds, profile) for path in profile.measured)
        paths = ", ".join(path for path in profile.measured if not profile.paths[path].optional)
        steps = [
            Step(
                f"The references of {reference}",
                "Degradation is measured relative to this day.",
                has_references,
                parts,
            ),
            Step("Some weeks of measurements", f"At least one day needs each of these light paths: {paths}.", has_set),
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


def _reference(path: PathName, kinds: set[str], profile: Profile) -> Line:
    states = profile.states_of(path)
    text = " or ".join(f"state {state.id} ({state.name})" for state in states)
    if any(state.kind in kinds for state in states):
        return Line(f"{text}: arrived", "good")
    return Line(f"{text}: {'optional' if profile.paths[path].optional else 'missing'}")
