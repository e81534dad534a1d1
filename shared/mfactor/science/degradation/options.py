"""The choices of method that a user may change. docs/configuration.md explains each."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Gt


@dataclass(frozen=True)
class FitOptions:
    aperture_weight: Annotated[float, Ge(0)] = 1.0
    relative_noise: Annotated[float, Gt(0)] = 5e-4
    max_rms: Annotated[float, Gt(0)] = 0.1
    min_thickness_nm: float = -0.5
    max_thickness_nm: Annotated[float, Gt(0)] = 100.0
    max_iterations: Annotated[int, Ge(1)] = 50


@dataclass(frozen=True)
class TimelineOptions:
    residuals: Literal["measured_days", "complete_days"] = "measured_days"
    trend_days: Annotated[int, Ge(3)] = 28
    horizon_days: Annotated[int, Ge(0)] = 42
