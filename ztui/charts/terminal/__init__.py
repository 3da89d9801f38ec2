"""Draws chart specifications on terminal cells."""
