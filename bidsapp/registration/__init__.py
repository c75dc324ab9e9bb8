"""Transforms between a scan and the template."""
