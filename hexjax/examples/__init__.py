"""Short models to start from. `hexjax example` lists, runs and copies them."""
