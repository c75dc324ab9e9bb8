"""Statistics over a matrix of scans by sites, wherever the sites lie."""
