"""Adapts Textual to a terminal at the far end of a slow connection."""
