"""The `spectral` analysis."""
