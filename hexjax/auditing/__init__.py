"""Looking for a modeller's slips, in what a model states and in how its results behave."""
