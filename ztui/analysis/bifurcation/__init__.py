"""Bifurcation diagrams by pseudo-arclength continuation, as in AUTO: Doedel, Keller and Kernévez, "Numerical analysis
and control of bifurcation problems", Int. J. Bifurcation and Chaos 1 (1991).

`curve` holds the equations of a branch, `stepping` follows one, `special_points` finds where its eigenvalues cross,
`branches` gathers them all, and `cycles` follows the periodic orbits that begin at Hopf points.
"""
