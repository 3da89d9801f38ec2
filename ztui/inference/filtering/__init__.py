"""The particle filter, by which a stochastic model is fitted."""
