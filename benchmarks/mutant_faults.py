"""Faults that the tests of release 1.1 missed: the file, a text in it, its replacement, and a word of its test."""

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
        "pipeline/gate/evidence.py",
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
    "the solar response reads the future": (
        "pipeline/monitors/history.py",
        "monitor.instrument, last=data_until)",
        "monitor.instrument)",
        "reads_nothing_after",
    ),
    "priors left out of a day's key": (
        "pipeline/monitors/scanner.py",
        "repr((self._options, self.priors))",
        "repr(self._options)",
        "part_of_the_key",
    ),
    "priors left out of a delivery's key": (
        "pipeline/monitors/history.py",
        "repr((self._options, support.priors))",
        "repr(self._options)",
        "part_of_the_key",
    ),
    "timeline options left out of a key": (
        "pipeline/monitors/history.py",
        "repr((self._options, support.priors))",
        "repr(support.priors)",
        "part_of_the_key",
    ),
    "no uncertainty for a forecast": (
        "science/note/residual.py",
        "return forecast.sigma(",
        "return 0 * forecast.sigma(",
        "forecast_is_less",
    ),
    "no uncertainty for an extrapolation": (
        "science/note/thickness.py",
        "return np.hypot(NONLINEAR_SHARE * self._trend",
        "return 0 * np.hypot(NONLINEAR_SHARE * self._trend",
        "extrapolated_thick",
    ),
    "no horizon for the residuals": (
        "science/note/residual.py",
        "+ self._options.horizon_days",
        "+ 9999",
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
        "total += probability *",
        "total += 0 *",
        "wider_hypotheses",
    ),
    "screening across a decontamination": (
        "science/degradation/screen/screening.py",
        "return in_one_cycle and ",
        "return ",
        "decontamination",
    ),
}
