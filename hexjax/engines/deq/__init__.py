"""The forward equations of a Markov model in continuous time."""

from hexjax.engines.deq.engine import DEQ

__all__ = ["DEQ"]
