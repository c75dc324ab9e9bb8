"""Storing one scan's results, and reading them back."""

from pathlib import Path
from typing import Any

import pandas as pd

from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.atlas import Atlas
from bidsapp.diffusion.coverage import field_of_view
from bidsapp.diffusion.fluid import fluid_voxels
from bidsapp.diffusion.log_tensors import LogTensors
from bidsapp.diffusion.movement import Movement
from bidsapp.fibers import Fibers
from bidsapp.images import Image
from bidsapp.io.derivatives.columns import users_columns
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.sidecars import Provenance, remove_with_sidecar, sidecar, write_table
from bidsapp.io.files import write_json
from bidsapp.io.formats.nifti import read_image, stored_grid, write_image
from bidsapp.io.formats.trx import read_trx, write_named_lines, write_trx
from bidsapp.io.formats.tsv import read_tsv, write_tsv
from bidsapp.io.formats.warps import read_warp, write_warp
from bidsapp.paths.anatomy import Anatomy
from bidsapp.paths.sampling import Sampler
from bidsapp.results import POSITION, ScanResult, by_path, movement_table
from bidsapp.settings.participant import METRICS, ScanMethod

# The deformation is smooth, so its inverse loses nothing on a grid this coarse (mm).
INVERSE_SPACING_MM = 2.5


class ScanWriter:
    """Writes a scan's files, each with its sidecar. Images keep the source's voxel order."""

    def __init__(
        self, files: ScanFiles, source: Path, atlas: Atlas, method: ScanMethod, made_by: Provenance
    ) -> None:
        self._files, self._atlas, self._method, self._made_by = files, atlas, method, made_by
        self._grid = stored_grid(source)

    def movement(self, movement: Movement | None) -> None:
        """Each volume's motion; or, if none was corrected, no such table."""
        if movement is None:
            remove_with_sidecar(self._files.motion)
        else:
            write_table(self._files.motion, movement_table(movement), self._made_by)

    def anatomy(self, anatomy: Anatomy, metrics: dict[str, Image]) -> None:
        """The mask, the tensors, the metrics, the atlas's labels and both transforms."""
        files, grid = self._files, anatomy.labels.grid
        self._image(
            files.mask, Image(anatomy.mask, grid), Type="Brain", Description="The brain mask."
        )
        for name, image in metrics.items():
            self._image(files.metric(name), image)
        components = "xx, yy, zz, xy, xz, yz along RAS+ world axes, in mm^2/s"
        self._image(files.tensor, anatomy.tensor.tensor, Description=components)
        self._image(files.labels, anatomy.labels, Description="The atlas's regions in the scan.")
        names = [(region.index, region.name) for region in self._atlas.regions]
        write_tsv(
            sidecar(files.labels).with_suffix(".tsv"),
            pd.DataFrame(names, columns=["index", "name"]),
        )

        forward = anatomy.registration.template_to_scan
        write_warp(files.template_to_scan, forward, forward.displacement.grid)
        write_warp(files.scan_to_template, forward.inverse, grid.with_spacing(INVERSE_SPACING_MM))
        for path in (files.template_to_scan, files.scan_to_template):
            self._sidecar(
                path, Description="An ITK displacement field (LPS+ mm) that moves points."
            )

    def fibers(self, fibers: Fibers, bundles: dict[int, Integers]) -> None:
        """The whole-brain tractogram. `bundles` lists the fibres of each region's label."""
        path = self._files.fibers(self._method.tracker)
        groups = {region.name: bundles[region.index] for region in self._atlas.regions}
        for earlier in path.parent.glob(self._files.fibers("*").name):
            remove_with_sidecar(earlier)
        write_trx(path, fibers, self._grid, groups)
        self._sidecar(path, Description="All fibres; each region's bundle is a group.")

    def paths(self, paths: pd.DataFrame, profiles: pd.DataFrame) -> None:
        """The tables of the paths and of their tract profiles, and the paths as a tractogram."""
        write_table(self._files.paths, paths, self._made_by)
        write_table(
            self._files.profiles, profiles, self._made_by, users_columns(self._method.scalars)
        )
        write_named_lines(self._files.path_lines, by_path(profiles, POSITION), self._grid)
        self._sidecar(self._files.path_lines, Description="The paths, each a group of its name.")

    def _image(self, path: Path, image: Image, **fields: str) -> None:
        write_image(path, image, like=self._grid)
        self._sidecar(path, **fields)

    def _sidecar(self, path: Path, **fields: str) -> None:
        write_json(sidecar(path), fields | self._made_by)


def is_complete(files: ScanFiles, method: ScanMethod) -> bool:
    """Whether every output that a scan finished by this method has is still there."""
    needed = [files.mask, files.tensor, files.labels, *map(files.metric, METRICS)]
    needed += [files.template_to_scan, files.scan_to_template, files.fibers(method.tracker)]
    needed += [files.path_lines, files.paths, files.profiles]
    needed += [files.motion] if method.preprocess != "none" else []
    return all(path.is_file() for path in needed)


def read_profiles(files: ScanFiles) -> pd.DataFrame:
    """A scan's tract profiles: a row for each point of each path that was found."""
    return read_tsv(files.profiles, ["path"])


def read_template_fibers(files: ScanFiles, tracker: str) -> tuple[Fibers, dict[str, Integers]]:
    """A scan's fibres, carried into template space, and each region's bundle."""
    fibers, bundles = read_trx(files.fibers(tracker))
    return fibers.moved(read_warp(files.scan_to_template)), bundles


def read_sampler(files: ScanFiles, method: ScanMethod, smoothing: float = 0) -> Sampler:
    """For the scan's stored metrics, within its brain, and without fluid if the method says so."""
    images = {name: read_image(files.metric(name)) for name in METRICS}
    fluid = fluid_voxels(images["fa"], images["md"]) if method.omits_fluid else None
    return Sampler(images, read_image(files.mask).data > 0, smoothing, fluid)


def read_log_tensors(files: ScanFiles, *, omit_fluid: bool = False) -> LogTensors:
    """The tensors in the scan's brain, to be interpolated as logarithms."""
    mask = read_image(files.mask).data > 0
    if omit_fluid:
        mask &= ~fluid_voxels(read_image(files.metric("fa")), read_image(files.metric("md")))
    return LogTensors(read_image(files.tensor), mask)


def read_coverage(files: ScanFiles, points: Floats) -> Booleans:
    """Which template points (..., 3) lie in the scan's view, and not beyond a cut of its brain."""
    mask = read_image(files.mask)
    seen = field_of_view(mask.data > 0, mask.data == 0, mask.grid)
    return Image(seen, mask.grid).lookup(read_warp(files.template_to_scan)(points)) > 0


def read_scan_result(files: ScanFiles, qc: dict[str, Any]) -> ScanResult:
    """All that a subject's report shows of a finished scan, whose quality file is `qc`."""
    fibers, bundles = read_template_fibers(files, files.method_in(qc).tracker)
    return ScanResult(
        name=files.name,
        qc=qc,
        mask=read_image(files.mask),
        fa=read_image(files.metric("fa")),
        tensor=read_image(files.tensor),
        template_to_scan=read_warp(files.template_to_scan),
        template_fibers=fibers,
        bundles=bundles,
        paths=read_tsv(files.paths, ["path", "region", "hemisphere", "status", "reason"]),
        profiles=read_profiles(files),
        motion=read_tsv(files.motion, []) if files.motion.exists() else None,
    )
