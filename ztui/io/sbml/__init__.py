"""SBML, in and out. What is read becomes an ordinary model, so nothing else in ztui knows of SBML."""

SUFFIXES = (".xml", ".sbml")
# Of an annotation that holds, as TOML, what SBML has no place for: infected states, ranges, outcomes and settings.
NAMESPACE = "urn:ztui:1"
LEADING_ELSEWHERE = ("data", "stand_in", "overlay", "graph", "compare")  # they can name a file, so are never kept
