"""Expressions, models and scenarios, as frozen values, and their TOML files. No numerics live here."""
