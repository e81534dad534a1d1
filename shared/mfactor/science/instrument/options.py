"""The choices of method that a user may change. docs/configuration.md explains each."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from annotated_types import Ge, Gt


@dataclass(frozen=True)
class FitOptions:
    method: Literal["robust", "note"] = "robust"
    aperture_weight: Annotated[float, Ge(0)] = 1.0
    relative_noise: Annotated[float, Gt(0)] = 5e-4
    max_chi_square: Annotated[float, Gt(1)] = 3.0
    max_rms: Annotated[float, Gt(0)] = 0.1
    min_thickness_nm: float = -0.5
    max_thickness_nm: Annotated[float, Gt(0)] = 100.0
    max_iterations: Annotated[int, Ge(1)] = 50


@dataclass(frozen=True)
class Priors:
    """The a priori 1 sigma of the effects other than contamination. Ageing is that of ten years, at 300 nm."""

    bench_loss: Annotated[float, Ge(0)] = 0.03
    aperture_loss: Annotated[float, Ge(0)] = 0.005
    etalon: Annotated[float, Ge(0)] = 0.0015
    lamp_ageing: Annotated[float, Ge(0)] = 0.1
    solar_variability: Annotated[float, Ge(0)] = 0.015
    jitter: Annotated[float, Gt(0)] = 0.0015
    contaminant: Annotated[float, Gt(0)] = 0.003
    polarisation: Annotated[float, Gt(0)] = 0.001
    footprint_bend: Annotated[float, Ge(0)] = 0.01


@dataclass(frozen=True)
class TimelineOptions:
    residuals: Literal["measured_days", "complete_days"] = "measured_days"
    trend_days: Annotated[int, Ge(3)] = 28
    horizon_days: Annotated[int, Ge(0)] = 42
    scaling_day: date | None = None
