"""Why a finding may have come about, what would mend it, and what a release of it covers: codes, and no words.

`views/wording.py` has the sentence of each code.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from mfactor.science.instrument.orbit import DatedEvent

RemedyCode = Literal[
    "exclude",
    "exclude_version",
    "exclude_new_reference",
    "exclude_simulated",
    "declare",
    "release",
    "look",
    "fit_record",
    "reprocess",
    "correct_file",
    "correct_files",
    "correct_inputs",
    "send_measurement",
    "send_more",
    "send_references",
    "send_second_reference",
    "send_values",
    "send_as_measured",
    "list_bad_pixels",
    "correct_table",
    "extend_table",
    "name_usual_angles",
    "undo_configuration",
    "set_scaling_day",
    "widen_limits",
    "add_state",
    "use_netcdf",
]

CauseCode = Literal[
    # In the measurements.
    "outlier",
    "suspect",
    "refused",
    "given_up",
    "missing_pixels",
    "frozen",
    "reference",
    "two_versions",
    "recalibration",
    "pmd",
    # In the configuration.
    "new_basis",
    "other_scale",
    "new_scale",
    "distance",
    "simulated",
    "table",
    "table_ends",
    "stand_in",
    "model_set_aside",
    "no_model",
    "failed_record_fit",
    "mfactor_limits",
    "version_8",
    # In the instrument.
    "real_change",
    "gain_change",
    "source_change",
    "film_change",
    "bad_stretch",
    "decontamination",
    "drift",
    "drift_or_ice",
    "interference_order",
    "unmeasured_film",
    # In what is lacking.
    "no_measurement",
    "no_usable_measurement",
    "no_complete_day",
    "failed_fit",
    "few_measurements",
    # Not known.
    "misfit",
    "open_scan",
    "unexplained",
    # Stored by an earlier mfactor, which had only words.
    "earlier",
]


@dataclass(frozen=True)
class Remedy:
    """One thing that an operator can do. The other fields are the arguments that its code needs.

    `subjects` are measurements, as `state49_20120319T174000`, or a table or a file. `event` is the one to declare.
    """

    code: RemedyCode
    subjects: tuple[str, ...] = ()
    day: date | None = None
    state: int | None = None
    event: DatedEvent | None = None


# Accept the finding as it is. It is offered only where the delivery is held.
RELEASE = Remedy("release")


@dataclass(frozen=True)
class Cause:
    """`subject` is a measurement, a light path, a table or a setting. `remedies` are alternatives, the best first.

    `detail` is what the check has seen, and is only ever shown. So are `explanation` and `command`, the words that a
    delivery's report is stored with; a check leaves them empty.
    """

    kind: Literal["measurement", "configuration", "instrument", "gap", "unknown"]
    day: date
    subject: str
    code: CauseCode
    remedies: tuple[Remedy, ...]
    detail: str = ""
    state: int | None = None
    since: date | None = None
    explanation: str = field(default="", compare=False, kw_only=True)
    command: str = field(default="", compare=False, kw_only=True)

    @property
    def exclude(self) -> tuple[str, ...]:
        """The measurements that it would have left out."""
        return tuple(name for remedy in self.remedies if remedy.code == "exclude" for name in remedy.subjects)


@dataclass(frozen=True, order=True)
class Topic:
    """What a lasting finding is about. A release covers the later findings of the same topic.

    `subject` is a measurement's state and time, a light path, a product, a table, a state, or ranges of pixels.
    """

    code: Literal[
        "suspect",
        "change",
        "drift",
        "frozen",
        "distance",
        "angles",
        "missing_pixels",
        "clipped",
        "versions",
        "reference_angles",
        "reference_misfit",
        "reference_hits",
        "reference_versions",
        "table_misfit",
        "misfit",
        "interference_order",
        "model_set_aside",
        "uncertainty",
        "version_8",
    ]
    subject: str = ""
    state: int = 0
    bands_nm: tuple[float, ...] = ()
