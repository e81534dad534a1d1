"""What `keydata fit` found, as figures for the terminal and as a page with pictures."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.pipeline.deriving import Derived
from mfactor.science.derivation.contaminant import DerivedContaminant
from mfactor.science.instrument.keydata import Instrument
from mfactor.views.keydata import pictures_of
from mfactor.views.pages import render


@dataclass(frozen=True)
class ReferenceThickness:
    surface: str
    assumed_nm: float
    fitted_nm: float
    sigma_nm: float
    determined: bool


@dataclass(frozen=True)
class ContaminantFigures:
    """The misfits are median reduced chi-squares, with the table in use and with the new one."""

    days: int
    dropped_days: tuple[date, ...]
    held_out_days: int
    fitted_nm: tuple[float, float]
    misfit: tuple[float, ...]
    held_out_misfit: tuple[float, ...] | None
    largest_move: dict[str, float]
    reference: tuple[ReferenceThickness, ...]
    uses_reference: bool


def contaminant_figures(found: DerivedContaminant, instrument: Instrument) -> ContaminantFigures:
    def misfit(held_out: bool) -> tuple[float, ...]:
        sides = (found.before, found.after)
        return tuple(float(np.median([m.reduced_chi_square for m in side if m.held_out == held_out])) for side in sides)

    profile, held_out = instrument.profile, sum(m.held_out for m in found.after)
    rows = zip(
        profile.surfaces,
        profile.initial_thickness_nm.tolist(),
        *found.reference_nm.tolist(),
        found.is_determined,
        strict=True,
    )
    moves = {
        name: float(moved[np.abs(moved).argmax()]) for name, moved in found.moved.items() if np.isfinite(moved).all()
    }
    return ContaminantFigures(
        len(found.used), found.dropped, held_out, found.fitted_nm, misfit(False), misfit(True) if held_out else None,
        moves, tuple(ReferenceThickness(*row) for row in rows), found.uses_reference,
    )  # fmt: skip


def findings(derived: Derived, instrument: Instrument) -> list[str]:
    lines = []
    if derived.contaminant:
        found = contaminant_figures(derived.contaminant, instrument)
        first, last = found.fitted_nm
        lines.append(
            f"contaminant: fitted at {first:.0f}-{last:.0f} nm from {found.days} complete days, and continued "
            "smoothly beyond"
        )
        lines.append(
            "reduced chi-square of a day, as a median: {:.1f} with the table in use, {:.1f} with the new one".format(
                *found.misfit
            )
        )
        if found.held_out_misfit:
            lines.append(
                f"on {found.held_out_days} days left out of the fit: "
                + "{:.1f} and {:.1f}".format(*found.held_out_misfit)
            )
        lines += [f"left out, as no film explains it: {day}" for day in found.dropped_days]
        lines += [f"the correction moves by up to {move:+.2%} ({where})" for where, move in found.largest_move.items()]
        for row in found.reference:
            value = f"{row.fitted_nm:.2f} ± {row.sigma_nm:.2f} nm, assumed {row.assumed_nm:.2f}"
            lines.append(
                f"reference day, {row.surface}: {value}"
                + ", which the record does not determine" * (not row.determined)
            )
        lines.append(f"the {'fitted' if found.uses_reference else 'assumed'} thicknesses of the reference day are used")
        if "polarisation" in instrument.keydata.stand_ins:
            lines.append(
                "the polarisation table is a stand-in, which limits this fit and the correction; supply it if you can"
            )
    if derived.burn_in is not None:
        lines.append(f"wls_burn_in: the burns changed the lamp by up to {np.abs(derived.burn_in - 1).max():.1%}")
    if derived.bad_spells:
        dead, erratic = ({s.pixel for s in derived.bad_spells if s.kind == kind} for kind in ("dead", "erratic"))
        new = len((dead | erratic) - {spell.pixel for spell in instrument.keydata.bad_pixels.spells})
        lines.append(f"bad_pixels: {len(dead)} dead and {len(erratic)} erratic, of which {new} were not listed")
    return lines + [f"{name}: not derived: {why}" for name, why in derived.skipped.items()]


def report_page(derived: Derived, instrument: Instrument, stored: bool, simulated: bool) -> str:
    return render(
        "mfactor_cli",
        "keydata.html",
        findings=findings(derived, instrument),
        pictures=pictures_of(derived, instrument),
        stored=stored,
        simulated=simulated,
    )
