"""Survival laws, with flexsurv's parameter names, and their modifiers."""

from hexjax.survival.bounded import Fixed, Uniform
from hexjax.survival.custom import CumulativeHazard
from hexjax.survival.fractional import FractionalPolynomial
from hexjax.survival.kaplan_meier import KaplanMeier
from hexjax.survival.law import Law
from hexjax.survival.life_table import LifeTable
from hexjax.survival.log_location import Gamma, GeneralisedGamma, LogLogistic, LogNormal
from hexjax.survival.mixtures import Mixture, MixtureCure, NonMixtureCure
from hexjax.survival.parametric import Exponential, Gompertz, Weibull, WeibullPH
from hexjax.survival.piecewise import PiecewiseExponential
from hexjax.survival.rounds import Rounds
from hexjax.survival.spline import Spline

__all__ = [
    "CumulativeHazard",
    "Exponential",
    "Fixed",
    "FractionalPolynomial",
    "Gamma",
    "GeneralisedGamma",
    "Gompertz",
    "KaplanMeier",
    "Law",
    "LifeTable",
    "LogLogistic",
    "LogNormal",
    "Mixture",
    "MixtureCure",
    "NonMixtureCure",
    "PiecewiseExponential",
    "Rounds",
    "Spline",
    "Uniform",
    "Weibull",
    "WeibullPH",
]
