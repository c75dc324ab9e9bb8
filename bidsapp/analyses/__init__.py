"""The group analyses."""
