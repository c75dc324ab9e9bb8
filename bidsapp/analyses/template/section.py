"""The `template` section."""

import numpy as np

from bidsapp.analyses.job import Content, Job, Results
from bidsapp.analyses.template import TemplateOptions
from bidsapp.analyses.template.files import TENSOR
from bidsapp.analyses.template.measuring import ROUNDS
from bidsapp.diffusion.tensor import eigenvalues, fractional_anisotropy, main_direction
from bidsapp.images import Image
from bidsapp.io.formats.nifti import read_image
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.reports.drawing import direction_colours
from bidsapp.reports.figures import BrainFigure
from bidsapp.reports.html import counted
from bidsapp.results import IDENTITY

METHODS = """\
A{symmetric} study template was built by registering every scan's log tensors to their running mean
{rounds} times, with finite-strain reorientation and log-Euclidean averaging, and was given the
cohort's mean shape (after Yushkevich et al. 2008)."""
# Through the cingulum, the corticospinal tract and the internal capsule, from the grid's centre.
SLICES_MM = np.array([7.0, -3.0, 2.0])


def build(job: Job[TemplateOptions], results: Results) -> Content:
    """Slices of the template, and how well each scan agrees with it."""
    tensor = read_image(job.store.folder / TENSOR)
    grid, agreement = tensor.grid, read_tsv(job.store.folder / "agreement.tsv", IDENTITY)
    fa = fractional_anisotropy(eigenvalues(tensor.data))
    colours = Image(1.5 * fa[..., None] * direction_colours(main_direction(tensor.data)), grid)
    picture = BrainFigure(Image(fa, grid), ["FA", "Direction"])
    picture.slices(Image(1.2 * fa, grid), grid.center + SLICES_MM).slices(
        colours, grid.center + SLICES_MM, row=1
    )
    figure = results.gallery.add("slices", picture.figure)
    usual = agreement.median(numeric_only=True)
    found = (
        f"The FA of {counted(len(agreement), 'scan')} correlates with the study template at a "
        f"median of {usual['fa_correlation']:.2f}, against {usual['fa_correlation_atlas']:.2f} "
        f"with the atlas's. Their directions differ from the mean by {usual['direction_deg']:.1f}°,"
        f" against {usual['direction_deg_before']:.1f}° before. In a small cohort both figures "
        "flatter, since each scan is part of the mean."
    )
    methods = METHODS.format(symmetric=" symmetric" * job.options.symmetric_template, rounds=ROUNDS)
    return Content({"figure": figure, "rows": agreement.to_dict("records")}, [found], methods)
