"""Statistical models fitted to patient data. A fit is a parameter of a `Model`."""

from hexjax.fitting.diagnostics import landmarks
from hexjax.fitting.fit import Fit
from hexjax.fitting.flexible import cure, fractional_polynomial, piecewise, spline
from hexjax.fitting.follow_up import kaplan_meier
from hexjax.fitting.guyot import Reconstruction, reconstruct
from hexjax.fitting.linear import LinearFit, fit_linear
from hexjax.fitting.multinomial import MultinomialFit, fit_multinomial
from hexjax.fitting.multistate import MultistateFit, fit_multistate
from hexjax.fitting.panel import PanelFit, fit_panel
from hexjax.fitting.published import from_coefficients
from hexjax.fitting.ranking import Ranking, compare_survival
from hexjax.fitting.regression import SurvivalFit, fit_survival
from hexjax.fitting.resampling import bootstrap
from hexjax.fitting.stays import pfs_os

__all__ = [
    "Fit",
    "LinearFit",
    "MultinomialFit",
    "MultistateFit",
    "PanelFit",
    "Ranking",
    "Reconstruction",
    "SurvivalFit",
    "bootstrap",
    "compare_survival",
    "cure",
    "fit_linear",
    "fit_multinomial",
    "fit_multistate",
    "fit_panel",
    "fit_survival",
    "fractional_polynomial",
    "from_coefficients",
    "kaplan_meier",
    "landmarks",
    "pfs_os",
    "piecewise",
    "reconstruct",
    "spline",
]
