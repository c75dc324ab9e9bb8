"""Judging a scan: the figures of its quality file, and the warnings they give rise to."""

from typing import Any

import pandas as pd

from bidsapp.diffusion.movement import Movement
from bidsapp.diffusion.odf import harmonic_order, odf_shell
from bidsapp.diffusion.scan import Scan
from bidsapp.errors import BadDataError
from bidsapp.paths.extraction import Anatomy
from bidsapp.registration.register import Registration

# Well-registered real scans correlate with the template at 0.8 to 0.9.
FAILED_CORRELATION = 0.6
DOUBTFUL_CORRELATION = 0.75
# In sound real scans, paths lie a median of 8 to 13 degrees from the tensor.
DOUBTFUL_ANGLE_DEG = 20.0
LARGE_MOTION_MM = 5.0
# More missing paths than this share deserve a warning.
MANY_MISSING = 0.1


def check_registration(registration: Registration) -> None:
    if registration.correlation < FAILED_CORRELATION:
        raise BadDataError(
            "Registration failed: FA correlates with the template at "
            f"{registration.correlation:.2f}, and at least {FAILED_CORRELATION} is needed.\n"
            "Check that the image is a human brain and that the gradient table belongs to it."
        )


def scan_quality(
    scan: Scan, movement: Movement | None, anatomy: Anatomy, paths: pd.DataFrame
) -> dict[str, Any]:
    shell = odf_shell(scan.gradients)
    directions = scan.gradients.count_directions(shell)
    size = " x ".join(f"{edge:.1f}" for edge in sorted(scan.grid.voxel_size))
    b_value = round(float(scan.gradients.bvals[shell].mean()), -2)
    counts = {f"paths_{s}": int((paths["status"] == s).sum()) for s in ("ok", "bridged", "missing")}
    correlation, angle = anatomy.registration.correlation, float(paths["angle_deg"].median())
    moved = None if movement is None else round(float(movement.displacements().max()), 2)
    warnings = []
    if moved is not None and moved > LARGE_MOTION_MM:
        warnings.append(
            f"The head moved by up to {moved:.1f} mm. Movement between volumes is corrected, "
            "but not signal lost within one."
        )
    if correlation < DOUBTFUL_CORRELATION:
        warnings.append(
            f"FA correlates with the template at only {correlation:.2f}. "
            "Check the outlines in the report."
        )
    if angle > DOUBTFUL_ANGLE_DEG:
        warnings.append(
            f"The paths lie a median of {angle:.0f} degrees from the direction of diffusion. "
            "An axis of the bvec file may be flipped or swapped: check the colour FA."
        )
    if counts["paths_missing"] > MANY_MISSING * len(paths):
        warnings.append(f"{counts['paths_missing']} of {len(paths)} paths are missing.")
    return {
        "registration_correlation": round(correlation, 4),
        "angle_deg": round(angle, 2),
        "max_motion_mm": moved,
        **counts,
        "brain_volume_ml": round(int(anatomy.mask.sum()) * scan.grid.voxel_volume / 1000),
        "protocol": f"b {b_value:g}, {shell.sum()} volumes, {size} mm",
        "odf_order": harmonic_order(directions),
        "warnings": warnings,
    }
