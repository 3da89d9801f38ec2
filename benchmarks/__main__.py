import os
import sys
from importlib import import_module

SUITES = (
    "screen",
    "sweeps",
    "runs",
    "analysis",
    "decisions",
    "chance",
    "networks",
    "agents",
    "against_stan",
    "fits",
    "filters",
    "cores",
    "growth",
    "groups",
    "large",
    "long_inputs",
    "compiling",
)

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # it doubles every import
unknown = set(sys.argv[1:]) - set(SUITES)
if unknown:
    sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(SUITES)}")
for name in sys.argv[1:] or SUITES:
    print(f"\n{name}", flush=True)
    import_module(f"benchmarks.{name}").main()
