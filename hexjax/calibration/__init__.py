"""Fitting a model's parameters to targets: by optimisation, and by sampling the posterior."""
