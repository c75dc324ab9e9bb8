"""How work is carried out: processes, Dask, progress, locks, logs and the reuse of results."""
