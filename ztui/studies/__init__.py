"""Questions put to a model. `scenario.studies` lists them, `running` starts one, and each has a module."""
