"""The ODE engine for models with delays."""
