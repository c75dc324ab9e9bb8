"""The first half of a scan's work: from its images to its mask, tensors and ODFs."""

import logging
from dataclasses import dataclass

from bidsapp.arrays import Booleans
from bidsapp.diffusion.coherence import GradientCheck, check_gradients, with_changed_gradients
from bidsapp.diffusion.coverage import field_of_view
from bidsapp.diffusion.mask import brain_mask
from bidsapp.diffusion.motion import estimate_movement, undo_movement
from bidsapp.diffusion.movement import Movement
from bidsapp.diffusion.odf import OdfField, fit_odf
from bidsapp.diffusion.scan import Gradients, Scan
from bidsapp.diffusion.tensor import TensorMaps, fit_tensor
from bidsapp.io.bids.dwi import read_mask, read_phase_direction, read_source, read_table_of
from bidsapp.io.bids.scan_source import ScanSource

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ScanModels:
    """All that later steps need. The signal itself, which is large, is let go."""

    mask: Booleans
    seen: Booleans
    tensor: TensorMaps
    odf: OdfField
    gradients: Gradients
    check: GradientCheck
    is_fixed: bool
    movement: Movement | None
    notes: tuple[str, ...]


def fit_models(
    source: ScanSource, *, motion: bool, fix_gradients: bool, threads: int
) -> ScanModels:
    log.info("%s: fitting tensors and checking the gradients", source.name)
    scan, movement = read_source(source), None

    def find_mask(scan: Scan) -> Booleans:
        return read_mask(source.own_mask, scan) if source.own_mask else brain_mask(scan)

    # The gradients are checked before they turn with the head, while their axes are the table's.
    mask, axes = find_mask(scan), read_table_of(source).to_world
    seen = field_of_view(mask, scan.mean_of(scan.gradients.is_b0) <= 0, scan.grid)
    tensor = fit_tensor(scan, mask)
    check = check_gradients(tensor, mask, axes)
    if is_fixed := fix_gradients and check.is_suspect:
        scan = with_changed_gradients(scan, check.best, axes)
    if motion:
        log.info("%s: correcting motion and eddy currents", source.name)
        movement = estimate_movement(scan, mask, read_phase_direction(source), threads=threads)
        scan = undo_movement(scan, mask, movement, threads=threads)
        mask = find_mask(scan)
    if motion or is_fixed:
        tensor = fit_tensor(scan, mask)
    odf = fit_odf(scan, mask)
    return ScanModels(
        mask, seen, tensor, odf, scan.gradients, check, is_fixed, movement, scan.notes
    )
