"""Deliberate faults that the tests of release 1.1 missed: the file, a text in it, and what replaces that."""

GATE, TIME, HISTORY = "pipeline/gate/", "science/degradation/", "pipeline/monitors/history.py"
POSTERIOR = "science/estimation/posterior.py"

FAULTS = {
    "predicted days skip the content check": (
        GATE + "comparison.py",
        "mfactors for day in days]",
        "mfactors for day in days[:7]]",
    ),
    "predicted days skip the correction check": (
        GATE + "comparison.py",
        "before.corrections) for day in days}",
        "before.corrections) for day in days[:7]}",
    ),
    "a limit doubled": (GATE + "evidence.py", "{path: limits + noise", "{path: 2 * limits + noise"),
    "a falling thickness never holds": (
        GATE + "comparison.py",
        "if abs(day.thickness_nm[number] - old) >",
        "if day.thickness_nm[number] - old >",
    ),
    "the solar response reads the future": (HISTORY, "monitor.instrument, last=data_until)", "monitor.instrument)"),
    "priors left out of a day's key": (
        "pipeline/monitors/scanner.py",
        "repr((self._options, self.priors))",
        "repr(self._options)",
    ),
    "priors left out of a delivery's key": (HISTORY, "repr((self._options, support.priors))", "repr(self._options)"),
    "timeline options left out of a key": (HISTORY, "repr((self._options, support.priors))", "repr(support.priors)"),
    "no uncertainty for a forecast": (TIME + "residual.py", "return forecast.sigma(", "return 0 * forecast.sigma("),
    "no uncertainty for an extrapolation": (
        TIME + "thickness.py",
        "return np.hypot(BENDING * self._trend",
        "return 0 * np.hypot(BENDING * self._trend",
    ),
    "no horizon for the residuals": (TIME + "residual.py", "+ self._options.horizon_days", "+ 9999"),
    "no horizon for the thicknesses": (TIME + "thickness.py", "+ self._options.horizon_days", "+ 9999"),
    "no widening by chi-square": (POSTERIOR, "total * max(self.reduced_chi_square, 1.0)", "total"),
    "the variance between hypotheses dropped": (POSTERIOR, "total += probability *", "total += 0 *"),
    "screening across a decontamination": (TIME + "screening.py", "return in_one_cycle and ", "return "),
}
