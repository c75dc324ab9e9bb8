"""The order of the steps: the only place where files meet mathematics."""
