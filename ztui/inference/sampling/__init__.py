"""Draws from a posterior, and tells whether the draws have converged."""
