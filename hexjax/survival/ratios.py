"""Hazard ratios, constant or varying with either clock."""

from typing import Any

from hexjax.survival.law import Law
from hexjax.survival.sums import HazardRatio, Sum


def hazard_ratio(law: Law, hr: Any) -> Law:
    """Scale each summand by itself, so that each keeps its closed-form inverse."""
    scaled = [HazardRatio(part, hr=hr) for part in law.parts()]
    return scaled[0] if len(scaled) == 1 else Sum(tuple(scaled))
