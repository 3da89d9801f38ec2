"""Fits a model to observations, by sequential Monte Carlo or least squares."""
