"""Compiling for code that runs for less time than it takes to compile."""

import functools

import jax

# XLA's older CPU emitters compile in 40% less time, and their code is rarely much slower.
# JAX takes the option only on the outermost jit.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_cpu_use_fusion_emitters": False})
