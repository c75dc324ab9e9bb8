"""The `template` analysis."""
