"""Each engine advances a batch of runs through time. `base` says how they are driven."""
