"""ztui against its peers, in one run. `python -m benchmarks [NAME ...]`; docs/performance.md has the method."""
