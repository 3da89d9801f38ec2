"""Questions put to a model. `registry` lists them, and each has a module of its name."""
