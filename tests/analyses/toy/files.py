from bidsapp.analyses.job import MAIN

COLUMNS = {"long_fibers": ("The fibres that are longer than --least-length.", "fibres")}


def load(job, metrics):
    return {MAIN: job.store.read_profiles(metrics)}
