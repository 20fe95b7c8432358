"""From results to a decision."""
