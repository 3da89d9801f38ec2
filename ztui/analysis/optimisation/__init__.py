"""Finds the best plan: the values that make a measure least while some conditions hold.

`space` lays the values out in a unit cube, `scoring` runs the model at points of it, and `search` drives SciPy's
optimisers, knowing no model. `risk` moves the result until a stated risk holds, and `shape` looks around it.
"""
