"""The `sheets` analysis."""
