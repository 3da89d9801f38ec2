"""One individual on each node of a contact network."""
