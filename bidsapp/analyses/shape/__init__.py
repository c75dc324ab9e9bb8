"""The `shape` analysis."""
