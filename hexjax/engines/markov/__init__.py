"""The cohort engine in discrete time."""

from hexjax.engines.markov.engine import Markov

__all__ = ["Markov"]
