"""SBML, in and out. What is read becomes an ordinary model, so nothing else in ztui knows of SBML."""

SUFFIXES = (".xml", ".sbml")
# ztui's annotation holds, as TOML, what SBML has no place for: infected states, ranges, outcomes and settings.
NAMESPACE = "urn:ztui:1"
# These settings can name another file, so they are neither written to the annotation nor read from it.
SETTINGS_WITH_PATHS = (
    "uncertain",
    "data",
    "stand_in",
    "overlay",
    "graph",
    "nodes",
    "compare",
    "lag",
    "generation",
    "rivals",
    "values",
    "truth",
)
