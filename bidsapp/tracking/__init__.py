"""Whole-brain tractography."""
