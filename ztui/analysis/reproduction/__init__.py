"""Reproduction numbers by the next-generation matrix: van den Driessche and Watmough, Math. Biosci. 180 (2002).

`split` tells new infections from transitions, `per_capita` and `matrices` make F and V of them, `infection_free` finds
the state at which they are taken, and `number` puts these together, through `periodic` where the rates repeat.
"""
