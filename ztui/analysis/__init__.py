"""What can be worked out from a model or its runs: equilibria, R0, bifurcations, measures and statistics."""
