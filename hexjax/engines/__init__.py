"""The ways of solving a model. No engine imports another."""
