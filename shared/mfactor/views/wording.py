"""The sentences of the gate's causes and remedies. Nothing is ever decided by them."""

import shlex
from dataclasses import replace
from datetime import date

from mfactor.archive.report import Report
from mfactor.science.delivery.causes import Cause, CauseCode, Remedy, RemedyCode
from mfactor.science.delivery.verdict import CheckInput
from mfactor.science.instrument.orbit import DatedEvent

# Each may name any field of its cause.
CAUSES: dict[CauseCode, str] = {
    "outlier": "{subject} of {day}",
    "suspect": "{subject} of {day}{more}: {detail}",
    "refused": "{detail}",
    "given_up": "the task of {day}",
    "missing_pixels": "the missing pixels of state {state}",
    "frozen": "a feed of state {state} that has stopped changing",
    "reference": "the reference measurement {subject}, by which every day is divided",
    "two_versions": "the two versions of {subject}",
    "recalibration": "the new versions of state {state}, whose reference has not changed with them",
    "pmd": "the signals of {subject}, which the spectra do not bear out",
    "new_basis": "the change of {subject} since {detail}",
    "other_scale": "{detail}",
    "new_scale": "the configuration, which no longer has {detail}",
    "distance": "the signals are already at 1 AU, and the profile corrects them for the Sun's distance again",
    "simulated": "simulated files among the real ones",
    "table": "the '{subject}' table",
    "table_ends": "the end of the '{subject}' table",
    "stand_in": "the stand-in for '{subject}'",
    "model_set_aside": "a model that no longer holds",
    "failed_record_fit": "a fit of the record that gave no model",
    "no_model": "the diffuser's seasons, which only an instrument model takes out",
    "mfactor_limits": "the profile's mfactor_limits",
    "version_8": "the format of version 8",
    "real_change": "a real change of the instrument: {detail} since {since} agree",
    "gain_change": "a change of the gain on {day}, by {detail}",
    "source_change": "a change of the source of state {state} on {day}, by {detail}",
    "bad_stretch": "a stretch of bad measurements of state {state} from {day}",
    "film_change": "a step of a film on {day}, as by a decontamination",
    "decontamination": "the {detail}, and the ice that returns",
    "drift": "a drift of the measurements, or of the instrument, since {since}: {detail}",
    "drift_or_ice": "a drift of the measurements, or of the ice, since {since}: {detail}",
    "interference_order": "a film so thick that a day has two solutions",
    "unmeasured_film": "nothing measures the film on {detail}, so it is known only by its prior",
    "no_measurement": "no recent measurement of {detail}",
    "no_usable_measurement": "no recent measurement of {detail}",
    "no_complete_day": "no recent day has a measurement of every light path",
    "failed_fit": "the newest complete day, {day}, has no usable fit: {detail}",
    "few_measurements": "few or scattered measurements",
    "misfit": "a misfit that no effect explains, which widens the uncertainty",
    "open_scan": "the fits leave the other scan angles open",
    "unexplained": "too few measurements confirm the change",
    "earlier": "{explanation}",
}
# Each may name any field of its remedy. A redelivery follows all but those in `_FINAL`.
REMEDIES: dict[RemedyCode, str] = {
    "exclude": "mfactor exclude {subjects} --reason TEXT",
    "exclude_version": "exclude the wrong one by its id, as by mfactor exclude {subjects} --reason TEXT",
    "exclude_new_reference": "exclude the new reference",
    "exclude_simulated": "give the simulated ones a data directory of their own, and exclude them here",
    "declare": "mfactor declare {event} --reason TEXT",
    "release": "mfactor release {delivery} --reason TEXT",
    "look": "look at the days from {day} on (mfactor plot --day {day})",
    "fit_record": "mfactor keydata fit",
    "reprocess": "mfactor reprocess",
    "correct_file": "send its corrected file",
    "correct_files": "ask what has changed in making these files, and correct them",
    "correct_inputs": "mend the measurements or the key data",
    "send_measurement": "supply one",
    "send_more": "supply more",
    "send_references": "after a recalibration, send the references too",
    "send_second_reference": "send state {state} of {day}",
    "send_values": "send the missing values",
    "send_as_measured": "send signals as measured, or set distance_exponent = 0 in the profile",
    "list_bad_pixels": "list dead pixels in the 'bad_pixels' table",
    "correct_table": "correct the table",
    "extend_table": "bring the table up to date",
    "name_usual_angles": "if the files are right, name the usual angles in the 'angles' table",
    "undo_configuration": "undo it",
    "set_scaling_day": "set timeline.scaling_day to theirs",
    "widen_limits": "if processors can take larger m-factors, widen them",
    "add_state": "add a state whose light meets it",
    "use_netcdf": "give processors the NetCDF files, which hold the full model",
}
_FINAL: tuple[RemedyCode, ...] = ("release", "look", "add_state", "use_netcdf")
# When a release is right. For any other cause it is only the last of the alternatives.
_RELEASE_IF: dict[CauseCode, str] = {
    "suspect": "the instrument has really changed",
    "missing_pixels": "the band is lost",
    "reference": "the pixels have changed",
    "new_basis": "it is meant",
    "other_scale": "the step is meant",
    "new_scale": "it is meant",
    "decontamination": "that is so",
    "drift": "it is real",
    "pmd": "that PMD has really changed",
    "frozen": "the values are right",
    "unexplained": "the change is real",
    **dict.fromkeys(("no_model", "stand_in", "open_scan"), "that is good enough"),
}
# What a check that was skipped needs.
INPUTS: dict[CheckInput, str] = {
    "adopted_file": "another system's file of the week before",
    "cleaned_spectra": "two days of cleaned spectra",
    "earlier_delivery": "a published delivery on this scale",
    "earlier_thicknesses": "the previous delivery day's thicknesses, under the same instrument model",
    "fit": "a fit of a complete day",
    "instrument_model": "an instrument model",
    "lone_reference": "a solar reference that no second spectrum has mended",
    "running_estimate": "the running estimate",
    "single_files": "measurements that come one by one, and not in tables",
    "solar_activity": "the table 'solar_activity'",
    "spectra": "a smoothed spectral channel",
    "stated_uncertainty": "a stated uncertainty",
    "three_paths": "three light paths with residuals of their own",
    "version_8": "files of version 8",
}


def worded(report: Report) -> Report:
    """A draft's report with the words that it is stored and shown with."""

    def with_words(cause: Cause) -> Cause:
        return replace(cause, explanation=explanation(cause), command=command(cause, report))

    causes = tuple(map(with_words, report.causes))
    return replace(
        report,
        findings=tuple(replace(f, cause=f.cause and with_words(f.cause)) for f in report.findings),
        causes=causes,
        hold_reasons=(*map(str, report.graded("hold")), *map(sentence, causes)),
    )


def sentence(cause: Cause) -> str:
    """Of a cause that has its words."""
    if cause.kind == "unknown":
        return f"the cause is unknown: {cause.explanation}. What to do: {cause.command}"
    return f"likely cause: {cause.explanation}. To mend it: {cause.command}"


def explanation(cause: Cause) -> str:
    others = len(cause.exclude) - 1
    return CAUSES[cause.code].format(**vars(cause), more=f", and {others} more" * (others > 0))


def command(cause: Cause, report: Report) -> str:
    """Only a held delivery can be released."""
    is_held, clauses = report.verdict == "hold", list[str]()
    for remedy in (remedy for remedy in cause.remedies if is_held or remedy.code != "release"):
        condition = _RELEASE_IF.get(cause.code) if remedy.code == "release" else None
        condition = "it is wrong" if remedy.code == "exclude" and not is_held else condition
        clauses.append((f"if {condition}, " if condition else "or " * bool(clauses)) + _remedy(remedy, report))
    return "; ".join(clauses)


def declaration(event: DatedEvent) -> str:
    """As `mfactor declare` takes it."""
    last = None if event.last_day == date.max else event.last_day
    options = {"day": event.first_day, "last-day": last, "state": event.state}
    return " ".join([event.kind, *(f"--{name} {value}" for name, value in options.items() if value is not None)])


def _remedy(remedy: Remedy, report: Report) -> str:
    redeliver = f"mfactor redeliver {report.day} --reason TEXT"
    if remedy.code == "undo_configuration" and remedy.subjects:
        return f"{redeliver} --config {shlex.join(remedy.subjects)}"
    named = {"subjects": " ".join(remedy.subjects), "event": remedy.event and declaration(remedy.event)}
    text = REMEDIES[remedy.code].format(**vars(remedy) | named, delivery=report.name)
    return text if remedy.code in _FINAL else f"{text}, then {redeliver}"
