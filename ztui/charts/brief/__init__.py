"""A brief: one page about a result, for someone who will not open a terminal."""
