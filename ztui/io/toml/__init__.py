"""Models and scenarios as TOML. docs/models.md has the format."""
