"""Expressions and models, as frozen values. No numerics live here."""
