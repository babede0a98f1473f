"""The measurements in `docs/`. Each runs as `python -m benchmarks.…`."""
