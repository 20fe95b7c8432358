"""What a model is: structures, profiles, payoffs, discounting and parameters."""
