"""Sorting streamlines into bundles."""
