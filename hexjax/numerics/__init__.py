"""Quadrature, special functions and the pytree tools that the engines stand on."""
