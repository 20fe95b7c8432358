"""The same models in other tools, or in plain NumPy and SciPy where no other tool runs."""
