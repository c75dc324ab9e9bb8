"""Sorting fibres into bundles."""
