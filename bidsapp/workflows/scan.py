"""One scan, from its diffusion images to its paths (Prasad et al. 2014, figure 1)."""

import logging
from typing import Any

from bidsapp.atlas import Atlas
from bidsapp.bundles.regions import bundles_by_region
from bidsapp.diffusion.mask import brain_mask, without_rim
from bidsapp.diffusion.motion import estimate_movement, undo_movement
from bidsapp.diffusion.odf import fit_odf
from bidsapp.diffusion.tensor import fit_tensor
from bidsapp.io.bids import ScanSource
from bidsapp.io.derivatives import Provenance, ScanFiles
from bidsapp.io.scan_results import ScanWriter
from bidsapp.io.scans import read_phase_direction, read_source
from bidsapp.paths.extraction import Anatomy
from bidsapp.registration.register import register
from bidsapp.settings import ParticipantSettings
from bidsapp.tracking.hough import track
from bidsapp.workflows.progress import progress
from bidsapp.workflows.quality import check_registration, scan_quality
from bidsapp.workflows.scan_paths import measure_paths

log = logging.getLogger(__name__)


def process_scan(
    source: ScanSource,
    files: ScanFiles,
    atlas: Atlas,
    settings: ParticipantSettings,
    made_by: Provenance,
) -> dict[str, Any]:
    """Write every output of a scan but its quality file, and return what belongs in that."""
    threads = settings.nprocs
    scan, movement = read_source(source), None
    if made_by["Settings"]["preprocess"] == "motion":
        log.info("%s: correcting motion and eddy currents", source.name)
        rough = brain_mask(scan)
        movement = estimate_movement(scan, rough, read_phase_direction(source), threads=threads)
        scan = undo_movement(scan, rough, movement, threads=threads)

    log.info("%s: fitting tensors and ODFs", source.name)
    mask = brain_mask(scan)
    tensor, odf = fit_tensor(scan, mask), fit_odf(scan, mask)
    metrics = {"fa": tensor.fa, "md": tensor.md, "rd": tensor.rd, "ad": tensor.ad, "gfa": odf.gfa()}
    fa = without_rim(tensor.fa, mask)

    log.info("%s: registering to the template", source.name)
    registration = register(fa, atlas.template, threads=threads)
    check_registration(registration)
    anatomy = Anatomy(
        mask, tensor, registration.carry_labels(atlas.labels, mask, fa.grid), registration
    )

    with progress(f"{source.name}: tracking fibres", settings.fibers) as advance:
        fibers = track(
            odf,
            fa,
            settings.fibers,
            random_seed=settings.random_seed,
            threads=threads,
            advance=advance,
        )
    bundles = bundles_by_region(fibers, anatomy.labels, [r.index for r in atlas.regions])

    log.info("%s: finding paths", source.name)
    paths, profiles = measure_paths(atlas, anatomy, fibers, bundles, metrics, settings)

    writer = ScanWriter(files, source.image, atlas, made_by)
    writer.movement(movement)
    writer.anatomy(anatomy, metrics)
    writer.fibers(fibers, bundles)
    writer.paths(paths, profiles)
    return scan_quality(scan, movement, anatomy, paths)
