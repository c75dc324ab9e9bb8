"""The first half of a scan's work: from its images to its mask, tensors and ODFs."""

import logging

from bidsapp.arrays import Booleans
from bidsapp.diffusion.coherence import check_gradients, with_changed_gradients
from bidsapp.diffusion.coverage import field_of_view
from bidsapp.diffusion.mask import brain_mask
from bidsapp.diffusion.models import ScanModels
from bidsapp.diffusion.motion import estimate_movement, undo_movement
from bidsapp.diffusion.odf import fit_odf
from bidsapp.diffusion.scan import Scan
from bidsapp.diffusion.tensor import fit_tensor
from bidsapp.io.bids.dwi import read_mask, read_phase_direction, read_source, read_table_of
from bidsapp.io.bids.scan_source import ScanSource
from bidsapp.settings.participant import ScanMethod

log = logging.getLogger(__name__)


def fit_models(source: ScanSource, method: ScanMethod, threads: int) -> ScanModels:
    """Read a scan, correct it as the method says, and fit its mask, tensors and ODFs."""
    log.info("%s: fitting tensors and checking the gradients", source.name)
    scan, movement = read_source(source), None

    def find_mask(scan: Scan) -> Booleans:
        return read_mask(source.own_mask, scan) if source.own_mask else brain_mask(scan)

    # The gradients are checked before they turn with the head, while their axes are the table's.
    mask, axes = find_mask(scan), read_table_of(source).to_world
    seen = field_of_view(mask, scan.mean_of(scan.gradients.is_b0) <= 0, scan.grid)
    tensor = fit_tensor(scan, mask)
    check = check_gradients(tensor, mask, axes)
    if is_fixed := method.fix_gradients and check.is_suspect:
        scan = with_changed_gradients(scan, check.best, axes)
    if motion := method.preprocess == "motion":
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
