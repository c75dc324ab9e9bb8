"""Writing fibres as TRX."""

from collections.abc import Mapping
from pathlib import Path

import nibabel as nib
import numpy as np
from trx import trx_file_memmap

from bidsapp.arrays import Floats, Integers
from bidsapp.fibers import Fibers
from bidsapp.images import Grid
from bidsapp.io.files import remove, writing


def write_trx(path: Path, fibers: Fibers, grid: Grid, groups: Mapping[str, Integers]) -> None:
    """Write fibres with named groups of them. TRX holds no empty group and no empty file."""
    if not len(fibers):
        remove(path)
        return
    tractogram = nib.streamlines.Tractogram(list(fibers), affine_to_rasmm=np.eye(4))
    reference = nib.Nifti1Image(np.broadcast_to(np.uint8(0), grid.shape), grid.affine)
    with writing(path) as partial:
        trx = trx_file_memmap.TrxFile.from_tractogram(tractogram, reference)
        try:
            trx.groups = {name: m.astype(np.uint32) for name, m in groups.items() if len(m)}
            trx_file_memmap.save(trx, str(partial))
        finally:
            trx.close()


def write_named_lines(path: Path, lines: Mapping[str, Floats], grid: Grid) -> None:
    """Write single lines, each as a group of its own name."""
    groups = {name: np.array([number]) for number, name in enumerate(lines)}
    write_trx(path, Fibers.from_lines(list(lines.values())), grid, groups)
