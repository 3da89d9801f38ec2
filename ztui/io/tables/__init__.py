"""Data files, read as their sources published them."""
