"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from hexjax.report.plot.cohort import occupancy, survival
from hexjax.report.plot.curves import ceac, evpi, expected_loss
from hexjax.report.plot.drivers import evppi, tornado
from hexjax.report.plot.engines import convergence
from hexjax.report.plot.evidence import calibration, kaplan_meier, posterior
from hexjax.report.plot.extrapolation import hazard_ratio, hazards, log_cumulative_hazard
from hexjax.report.plot.frontier import plane
from hexjax.report.plot.money import accrued, budget
from hexjax.report.plot.states import diagram
from hexjax.report.plot.trees import tree

__all__ = [
    "accrued",
    "budget",
    "calibration",
    "ceac",
    "convergence",
    "diagram",
    "evpi",
    "evppi",
    "expected_loss",
    "hazard_ratio",
    "hazards",
    "kaplan_meier",
    "log_cumulative_hazard",
    "occupancy",
    "plane",
    "posterior",
    "survival",
    "tornado",
    "tree",
]
