"""The folder in which a group analysis keeps what it measured."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.images import Image
from bidsapp.io.derivatives.columns import COLUMNS, Column, describe
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.sidecars import Provenance, sidecar, write_table
from bidsapp.io.files import write_json, writing
from bidsapp.io.formats.nifti import write_image
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.results import Measurements

MATRIX_LAYOUT = "A row for each line of scans.tsv, a column for each of sites.tsv; NaN is missing."


@dataclass(frozen=True, eq=False)
class Store:
    """Writes files with their sidecars, and notes them as `written`, so that a rerun finds them.

    `columns` describes the analysis's own columns and measures.
    """

    folder: Path
    made_by: Provenance
    columns: Mapping[str, Column]
    written: set[Path] = field(default_factory=set)

    def claim(self, name: str | Path) -> Path:
        """The path of a file that the caller is about to write."""
        self.written.add(path := self.folder / name)
        return path

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """A TSV, whose sidecar explains each column."""
        write_table(path := self.claim(name), table, self.made_by, self.columns)
        self.written.add(sidecar(path))

    def write_image(self, name: str, image: Image, **about: str) -> None:
        """A NIfTI image; `about` goes into its sidecar."""
        write_image(self.claim(name), image)
        write_json(self.claim(sidecar(Path(name))), about | self.made_by)

    def write_profiles(
        self, measurements: Measurements, scans: pd.DataFrame, sites: str = "sites.tsv"
    ) -> None:
        """The table of `sites`, and `profiles.tsv` with a row for each scan and site."""
        self.write_table(sites, measurements.sites)
        self.write_table("profiles.tsv", measurements.long(scans))

    def read_profiles(
        self, metrics: Collection[str], sites: str = "sites.tsv", text: Collection[str] = ()
    ) -> Measurements:
        """Some metrics that `write_profiles` wrote. `text` names the sites' columns of text."""
        places = read_tsv(self.folder / sites, ["path", *text])
        table = read_tsv(self.folder / "profiles.tsv", [], only=list(metrics))
        return Measurements(
            places, {m: table[m].to_numpy(float).reshape(-1, len(places)) for m in metrics}
        )

    def write_matrices(self, measurements: Measurements, scans: pd.DataFrame) -> None:
        """Each metric as a NumPy matrix (scans, sites), where a table would take gigabytes."""
        self.write_table("sites.tsv", measurements.sites)
        self.write_table("scans.tsv", scans)
        for name, matrix in measurements.values.items():
            with writing(self.claim(f"{name}.npy")) as partial:
                np.save(partial, matrix.astype(np.float32))
            about = describe({**COLUMNS, **self.columns}[name])
            about["Description"] += f" {MATRIX_LAYOUT}"
            write_json(self.claim(f"{name}.json"), about | self.made_by)

    def read_matrices(self, metrics: Collection[str]) -> Measurements:
        """Some metrics that `write_matrices` wrote."""
        values = {name: np.load(self.folder / f"{name}.npy").astype(float) for name in metrics}
        return Measurements(read_tsv(self.folder / "sites.tsv", ["path"]), values)

    def tractogram(self, files: ScanFiles) -> Path:
        """Where the analysis keeps a scan's fibres."""
        return self.claim(f"tractograms/{files.name}.trx")
