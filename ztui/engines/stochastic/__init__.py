"""Engines that draw random events on counts of individuals."""
