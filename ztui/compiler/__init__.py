"""Turns a model's expressions into code: NumPy functions, and machine code for the engines' kernels."""
