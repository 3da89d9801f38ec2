"""The ODE methods. Each proposes a step as a polynomial in time, and `stepper` does the rest for all of them."""
