"""All that looks inside JAX: traces, their digests, their switches, and compiling."""
