"""The `template` section."""

import numpy as np
import pandas as pd

from bidsapp.diffusion.tensor import eigenvalues, fractional_anisotropy, main_direction
from bidsapp.images import Image
from bidsapp.reports.drawing import direction_colours
from bidsapp.reports.figures import BrainFigure
from bidsapp.reports.html import Gallery, Section, counted, render

METHODS = """\
A{symmetric} study template was built by registering every scan's log tensors to their running mean
{rounds} times, with finite-strain reorientation and log-Euclidean averaging, and was given the
cohort's mean shape (after Yushkevich et al. 2008)."""
# Through the cingulum, the corticospinal tract and the internal capsule, from the grid's centre.
SLICES_MM = np.array([7.0, -3.0, 2.0])


def template_section(
    tensor: Image, agreement: pd.DataFrame, rounds: int, symmetric: bool
) -> Section:
    gallery = Gallery("template")
    grid = tensor.grid
    fa = fractional_anisotropy(eigenvalues(tensor.data))
    colours = Image(1.5 * fa[..., None] * direction_colours(main_direction(tensor.data)), grid)
    picture = BrainFigure(Image(fa, grid), ["FA", "Direction"])
    picture.slices(Image(1.2 * fa, grid), grid.center + SLICES_MM).slices(
        colours, grid.center + SLICES_MM, row=1
    )
    html = render(
        "sections/template.html",
        figure=gallery.add("slices", picture.figure),
        rows=agreement.to_dict("records"),
    )
    usual = agreement.median(numeric_only=True)
    found = (
        f"The FA of {counted(len(agreement), 'scan')} correlates with the study template at a "
        f"median of {usual['fa_correlation']:.2f}, against {usual['fa_correlation_atlas']:.2f} "
        f"with the atlas's. Their directions differ from the mean by {usual['direction_deg']:.1f}°,"
        f" against {usual['direction_deg_before']:.1f}° before. In a small cohort both figures "
        "flatter, since each scan is part of the mean."
    )
    methods = METHODS.format(symmetric=" symmetric" * symmetric, rounds=rounds)
    return Section("template", "Study template", [found], html, methods, gallery.files)
