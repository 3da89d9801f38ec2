"""The deterministic engines."""
