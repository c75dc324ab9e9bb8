"""Reducing a bundle to its maximum density path, and measuring along it."""
