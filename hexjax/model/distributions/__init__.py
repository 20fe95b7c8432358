"""Uncertain parameters: what they are in the base case, and how they are drawn."""

from hexjax.model.distributions.base import Distribution
from hexjax.model.distributions.foreign import as_parameter, from_numpyro
from hexjax.model.distributions.helpers import beta, gamma, lognormal, normal, uniform
from hexjax.model.distributions.joint import JointDraws, joint_draws
from hexjax.model.distributions.multivariate import (
    Dirichlet,
    MultivariateNormal,
    dirichlet,
    multivariate_normal,
)
from hexjax.model.distributions.options import choice

__all__ = [
    "Dirichlet",
    "Distribution",
    "JointDraws",
    "MultivariateNormal",
    "as_parameter",
    "beta",
    "choice",
    "dirichlet",
    "from_numpyro",
    "gamma",
    "joint_draws",
    "lognormal",
    "multivariate_normal",
    "normal",
    "uniform",
]
