"""The sizes among which the data choose for a prior that is not known even in size (ATBD section 4.4)."""

from typing import NamedTuple

from mfactor.science import constants as const
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import Priors


class Scale(NamedTuple):
    """A factor on a prior's nominal size, and its probability. `suspect` is a user's table that it calls in doubt."""

    factor: float
    probability: float
    suspect: str | None = None


Choices = tuple[Scale, ...]


# The solver starts with the first size of each. Neighbours differ about threefold, which the evidence can tell apart.
SCALES: dict[str, Choices] = {
    "flaws": (Scale(0.003, 0.5), Scale(0.3, 0.2), Scale(1.0, 0.3)),
    "bands": (Scale(1.0, 0.3), Scale(0.1, 0.5), Scale(3.0, 0.2)),
    "narrow bands": (Scale(0.003, 0.7), Scale(0.03, 0.1), Scale(0.2, 0.1), Scale(1.0, 0.1)),
    "reference": (Scale(0.01, 0.9), Scale(1.0, 0.1)),
    "diffuser": (Scale(1.0, 0.45), Scale(0.01, 0.45), Scale(3.0, 0.1)),
    "diffuser detail": (Scale(1.0, 0.3), Scale(0.01, 0.3), Scale(0.3, 0.2), Scale(3.0, 0.2)),
    "features": (Scale(1.0, 0.4), Scale(0.1, 0.3), Scale(3.0, 0.3)),
    # With a smaller one, a fit could shift a small loss into the films and be sure of it.
    "loss": (Scale(0.8, 0.4), Scale(2.0, 0.29), Scale(6.0, 0.01)),
    "loss spectrum": (Scale(1.0, 0.4), Scale(0.3, 0.4), Scale(3.0, 0.2)),
    "loss course": tuple(Scale(factor, 0.25) for factor in (0.5, 0.15, 1.5, 5.0)),
    "roughness": tuple(Scale(factor, 0.2) for factor in (10.0, 0.3, 1.0, 3.0, 30.0)),
    "gain at decontaminations": (Scale(0.001, 0.8), Scale(0.3, 0.2)),
    "thickness at decontaminations": (Scale(0.03, 0.95), Scale(1.0, 0.05)),
    # Monitoring hardly sees the bend. Its estimate would be mostly noise, so it is small until the data ask for more.
    "bend": (Scale(0.1, 0.6), Scale(1.5, 0.4)),
    "polarisation drift": (Scale(0.003, 0.5), Scale(0.3, 0.2), Scale(1.0, 0.3)),
    "unevenness": (Scale(1.0, 0.5), Scale(0.1, 0.2), Scale(3.0, 0.3)),
    "empirical term": (Scale(0.3, 0.3), Scale(0.03, 0.2), Scale(1.0, 0.3), Scale(3.0, 0.15), Scale(10.0, 0.05)),
    "base of the film": (Scale(0.3, 0.7), Scale(1.0, 0.3)),
    "stray light": (Scale(1.0, 0.25), Scale(0.1, 0.25), Scale(0.001, 0.5)),
    "discrepancy": (Scale(0.01, 0.6), *(Scale(factor, 0.08) for factor in (0.1, 0.3, 1.0, 3.0, 10.0))),
}
# Of a record that no table constrains. A young one cannot show the flaws, and would else be sure that it has none.
LIKELY_FLAWS = (Scale(1.0, 0.9), Scale(0.3, 0.09), Scale(0.003, 0.01))
# Of each surface in a window: how fast the film's rate may change.
RATE = (Scale(1.0, 0.3), Scale(0.1, 0.2), Scale(0.3, 0.3), Scale(3.0, 0.15), Scale(10.0, 0.05))
# With the tables alone. A record's smallest loss overstates the uncertainty of fifty simulated instruments' days.
SCALES_OF_A_WINDOW: dict[str, Choices] = {"loss": (Scale(0.6, 0.4), *SCALES["loss"][1:])}
# An instrument model has sized the optics, and has taken the diffuser's seasons out.
SCALES_WITH_A_MODEL: dict[str, Choices] = {
    **{
        name: SCALES[name]
        for name in ("loss", "loss course", "gain at decontaminations", "thickness at decontaminations")
    },
    "diffuser detail": (Scale(0.3, 0.7), Scale(1.0, 0.3)),
    "diffuser": (Scale(0.05, 0.99), Scale(1.0, 0.01)),
    "slack": (Scale(0.05, 0.9), Scale(0.3, 0.07), Scale(1.0, 0.03)),
}

# The scale that each effect follows. The others keep their nominal size.
SCALE_OF = {
    "film": "contaminant",
    "absorption bands": "bands",
    "narrow bands": "narrow bands",
    "polarisation features": "features",
    "polarisation": "polarisation",
    "reference thickness": "reference",
    "thickness changes": "roughness",
    "thickness off the model": "slack",
    "diffuser": "diffuser",
    "discrepancy": "discrepancy",
    "stray light": "stray light",
    "gain at decontaminations": "gain at decontaminations",
    **dict.fromkeys(("bench", "aperture"), "loss"),
    **dict.fromkeys(
        ("film of each surface", "darkening", "oxide", "footprint", "bend", "polarisation change", "linearity"), "flaws"
    ),
}


def prior_scales(instrument: Instrument, priors: Priors) -> dict[str, Choices]:
    """Of a fit that starts from the tables."""
    keydata, scales = instrument.keydata, dict(SCALES)
    if "contaminant" not in keydata.stand_ins:
        # One film on all surfaces and at all times is what a contaminant table claims.
        none, *some = scales["flaws"]
        scales["flaws"] = (none, *(scale._replace(suspect="contaminant") for scale in some))
    for table, stated in (("contaminant", priors.contaminant), ("polarisation", priors.polarisation)):
        ratio = stated / const.STAND_IN_ERROR[table]
        if table in keydata.stand_ins:
            scales[table] = (Scale(max(ratio, 1.0), 1.0),)
        elif table == "contaminant" and keydata.contaminant.errors is not None:
            # One that was derived from the record has traded its errors against the thicknesses'.
            wrong = Scale(1.0, const.BAD_DERIVED_CHANCE)
            scales[table] = (Scale(max(ratio, const.ROUGH_TABLE), 1 - wrong.probability), wrong)
        else:
            worse = (Scale(size, const.BAD_TABLE_CHANCE, table) for size in (const.ROUGH_TABLE, 1.0) if size > ratio)
            scales[table] = (Scale(ratio, 1.0), *worse)
    return scales
