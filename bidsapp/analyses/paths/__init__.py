"""The `paths` analysis."""
