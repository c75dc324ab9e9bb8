"""BIDS datasets: finding the scans with their files, and writing simulated ones."""
