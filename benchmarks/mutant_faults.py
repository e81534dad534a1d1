"""Faults that the tests must catch: the file, a text in it, its replacement, and a word of its test."""

FAULTS = {
    "predicted days skip the content check": (
        "pipeline/gate/comparison.py",
        "mfactors for day in days]",
        "mfactors for day in days[:7]]",
        "printed_limit",
    ),
    "predicted days skip the correction check": (
        "pipeline/gate/comparison.py",
        "before.corrections) for day in days}",
        "before.corrections) for day in days[:7]}",
        "one_and_a_half",
    ),
    "a limit doubled": (
        "pipeline/gate/limits.py",
        "{path: limits + noise",
        "{path: 2 * limits + noise",
        "one_and_a_half",
    ),
    "a falling thickness never holds": (
        "pipeline/gate/comparison.py",
        "if abs(day.thickness_nm[number] - old) >",
        "if day.thickness_nm[number] - old >",
        "jump_of_a_thickness",
    ),
    "a window reads the future": (
        "pipeline/monitors/history.py",
        "monitor.jobs(last + DAY, data_until)",
        "monitor.jobs(last + DAY)",
        "reads_nothing_after",
    ),
    "priors left out of a day's key": (
        "pipeline/monitors/scanner.py",
        "repr((self.options, self.priors))",
        "repr(self.options)",
        "part_of_the_key",
    ),
    "priors left out of a delivery's key": (
        "pipeline/monitors/history.py",
        "repr(support.method)",
        "repr(support.method.timeline)",
        "part_of_the_key",
    ),
    "timeline options left out of a key": (
        "pipeline/monitors/history.py",
        "repr(support.method)",
        "repr(support.method.priors)",
        "part_of_the_key",
    ),
    "a forecast as certain as the last measured day": (
        "science/track/estimate.py",
        "epoch, source, profile = self._epoch(day),",
        "epoch, source, profile = self._epoch(min(day, self._measured.points[-1].day)),",
        "forecast_is_less",
    ),
    "no horizon for the running estimate": (
        "science/track/screening.py",
        "sound[-1].time.toordinal() + horizon_days",
        "sound[-1].time.toordinal() + 9999",
        "beyond_the_horizon",
    ),
    "no horizon for the thicknesses": (
        "science/note/thickness.py",
        "+ self._options.horizon_days",
        "+ 9999",
        "beyond_the_horizon",
    ),
    "no widening by chi-square": (
        "science/inference/posterior.py",
        "total * max(self.reduced_chi_square, 1.0)",
        "total",
        "by_its_chi_square",
    ),
    "the variance between hypotheses dropped": (
        "science/inference/posterior.py",
        "total += sum(p *",
        "total += sum(0 *",
        "wider_hypotheses",
    ),
    "screening across a decontamination": (
        "science/track/screening.py",
        "epochs = epochs.without(disturbed)",
        "epochs = epochs.without(disturbed & False)",
        "decontamination",
    ),
}
