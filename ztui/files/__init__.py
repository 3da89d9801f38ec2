"""Files in and out. The TOML formats themselves belong to `ztui.model`."""
