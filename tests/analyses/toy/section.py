from bidsapp.analyses.job import Content


def build(job, results):
    most = int(results.main.measurements.values["long_fibers"].max())
    return Content({"most": most}, [], f"Fibres over {job.options.least_length:g} mm were counted.")
