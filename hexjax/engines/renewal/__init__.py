"""Semi-Markov models on both clocks, by a Galerkin solution of the renewal equation."""

from hexjax.engines.renewal.engine import Renewal as Renewal
