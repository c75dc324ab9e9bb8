import numpy as np
import pandas as pd

from bidsapp.results import Measurements


def measure(job):
    def count(files):
        return [(job.cohort.fibers(files).lengths > job.options.least_length).sum()]

    counts = np.array(list(job.each_scan("Counting fibres", count)), float)
    sites = pd.DataFrame({"path": ["brain"], "point": 0})
    job.store.write_profiles(Measurements(sites, {"long_fibers": counts}), job.cohort.identities)
