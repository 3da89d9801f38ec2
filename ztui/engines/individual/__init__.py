"""Engines with rules for single individuals."""
