"""Each engine advances a batch of runs through time. `registry` lists them, and `base` says how they are driven."""
