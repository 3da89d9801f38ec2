"""The rows and the outputs of `studies.forecast`."""
