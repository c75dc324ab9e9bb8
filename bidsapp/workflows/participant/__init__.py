"""The participant level: `level` chooses the scans, `job` guards one, and `scan` processes it."""
