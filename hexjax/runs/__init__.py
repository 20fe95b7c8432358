"""Running a model: one evaluation, the base case and the PSA."""
