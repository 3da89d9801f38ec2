"""Files in and out: TOML, data tables, SBML, CSV, and the user's folders."""
