"""Uncertain values: their draws, and the spread that they give to other studies."""
