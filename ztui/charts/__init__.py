"""Results become plain chart descriptions (`pages`), which are then drawn for a terminal or a file."""
