"""Survival laws, with flexsurv's parameter names, and their modifiers."""

from hexjax.survival.bounded import Fixed, Uniform
from hexjax.survival.law import Law
from hexjax.survival.life_table import LifeTable
from hexjax.survival.log_location import Gamma, GeneralisedGamma, LogLogistic, LogNormal
from hexjax.survival.parametric import Exponential, Gompertz, Weibull, WeibullPH
from hexjax.survival.piecewise import PiecewiseExponential

__all__ = [
    "Exponential",
    "Fixed",
    "Gamma",
    "GeneralisedGamma",
    "Gompertz",
    "Law",
    "LifeTable",
    "LogLogistic",
    "LogNormal",
    "PiecewiseExponential",
    "Uniform",
    "Weibull",
    "WeibullPH",
]
