"""Partitioned survival: time in a state is the area between two survival curves."""

from hexjax.engines.partitioned.engine import PartitionedSurvival

__all__ = ["PartitionedSurvival"]
