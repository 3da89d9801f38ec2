"""From a scenario's data files to the `Observations` that a model is compared with."""
