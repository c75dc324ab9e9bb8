"""The measurements in docs/validation.md and docs/performance.md: `python -m benchmarks.NAME`."""
