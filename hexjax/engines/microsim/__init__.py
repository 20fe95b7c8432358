"""The individual engine in discrete time."""

from hexjax.engines.microsim.engine import Microsim

__all__ = ["Microsim"]
