"""The `landmarks` analysis."""
