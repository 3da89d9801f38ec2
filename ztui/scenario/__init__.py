"""A model with its values and settings, as one frozen value, and the catalogue of presets."""
