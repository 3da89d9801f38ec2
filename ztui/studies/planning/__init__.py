"""The steps of `studies.optimise`, from its settings to the best plan."""
