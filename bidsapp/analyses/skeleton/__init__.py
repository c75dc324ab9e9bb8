"""The `skeleton` analysis."""
