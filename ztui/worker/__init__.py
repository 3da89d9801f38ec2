"""The background process: it takes a scenario, streams results, and can be stopped."""
