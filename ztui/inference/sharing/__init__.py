"""Fits many places that have something in common, by Newton's method on their joint posterior.

Each `place` gives a quadratic approximation to its own likelihood, which is from `drifting` where something drifts.
`centre` puts those together, at a cost in proportion to their number, and `joint` takes the steps. `values` reads what
is given for each place.
"""
