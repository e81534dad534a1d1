"""Give a delivery.json of formats 1 to 3 the codes of today. Their phrases are read here and nowhere else."""

import re
from typing import Any

_SLOT = r"(?P<subject>state\d+_\d{8}T\d{6})_[0-9a-f]{16}"
# The first that matches the phrase of a lasting finding gives its topic.
_TOPICS = {
    "distance": "AU",
    "interference_order": "order",
    "misfit": "misfit",
    "model_set_aside": "model set aside",
    "uncertainty": "uncertainty",
    "version_8": "version 8",
    "drift": "drift of the (?P<subject>.+) path",
    "angles": "angles of the (?P<subject>.+) path",
    "clipped": "clipped (?P<subject>.+)",
    "versions": r"versions of state (?P<state>\d+)",
    "reference_angles": f"angles of {_SLOT}",
    "reference_misfit": f"misfit of {_SLOT}",
    "reference_hits": f"hits in {_SLOT}",
    "reference_versions": _SLOT,
    "table_misfit": r"misfit of (?P<subject>\w+) [0-9a-f]+",
    "missing_pixels": r"(pixels (?P<subject>.+?))?( and )?(the bands? at (?P<bands_nm>.+) nm)? of (?P<state>\d+)",
    "suspect": "(?P<subject>.*)",
}


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """In place. A release or a withdrawal writes today's fields under the old format's number, and those stay."""
    findings = content.get("findings", [])
    for cause in content.get("causes", []):
        _add_codes(cause, is_suspect=False)
    for finding in findings:
        finding["lasting"] = _topic(finding.get("lasting"))
        if finding.get("cause"):
            _add_codes(finding["cause"], is_suspect=finding["check"] == "suspect")
    content["standing"] = list(map(_topic, content.get("standing", [])))
    return content


def _add_codes(cause: dict[str, Any], is_suspect: bool) -> None:
    """Its words stay as they were. Only an exclusion is ever acted on, so no other remedy needs its code."""
    names = cause.get("exclude") or [cause["subject"]] * (is_suspect and cause["kind"] == "measurement")
    cause.setdefault("code", "earlier")
    cause.setdefault("remedies", [{"code": "exclude", "subjects": names}] if names else [])


def _topic(phrase: object) -> object:
    if not isinstance(phrase, str):
        return phrase
    code, match = next((code, match) for code, form in _TOPICS.items() if (match := re.fullmatch(form, phrase, re.S)))
    fields = {name: text for name, text in match.groupdict().items() if text}
    return {**fields, "code": code, "bands_nm": fields["bands_nm"].split(", ") if "bands_nm" in fields else []}
