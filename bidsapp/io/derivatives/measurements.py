"""Storing an analysis's scans x sites matrices: as a long table, or as NumPy files."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.io.derivatives.sidecars import Provenance, sidecar, with_sidecars, write_table
from bidsapp.io.files import write_json, writing
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.results import Measurements


def read_long(path: Path, sites: pd.DataFrame, metrics: Collection[str]) -> Measurements:
    """Some metrics of a table that was made by `Measurements.long`."""
    table = read_tsv(path, [], only=list(metrics))
    return Measurements(
        sites, {m: table[m].to_numpy(float).reshape(-1, len(sites)) for m in metrics}
    )


def write_profiles(
    folder: Path, measurements: Measurements, scans: pd.DataFrame, made_by: Provenance
) -> list[Path]:
    """Write an analysis's sites, and a row for each scan and site. Returns the files."""
    write_table(folder / "sites.tsv", measurements.sites, made_by)
    write_table(folder / "profiles.tsv", measurements.long(scans), made_by)
    return with_sidecars([folder / "sites.tsv", folder / "profiles.tsv"])


def read_profiles_of(
    folder: Path, metrics: Collection[str], text: Collection[str] = ()
) -> Measurements:
    """What `write_profiles` wrote. `text` names the sites' further columns of text."""
    return read_long(
        folder / "profiles.tsv", read_tsv(folder / "sites.tsv", ["path", *text]), metrics
    )


def read_matrices(folder: Path, metrics: Collection[str]) -> Measurements:
    values = {name: np.load(folder / f"{name}.npy").astype(float) for name in metrics}
    return Measurements(read_tsv(folder / "sites.tsv", ["path"]), values)


def write_matrices(
    folder: Path, measurements: Measurements, scans: pd.DataFrame, made_by: Provenance
) -> list[Path]:
    """Write measurements that are too many for a table with a row for each scan and site."""
    write_table(folder / "sites.tsv", measurements.sites, made_by)
    write_table(folder / "scans.tsv", scans, made_by)
    layout = "A row for each line of scans.tsv, a column for each of sites.tsv; NaN is missing."
    matrices = {folder / f"{name}.npy": matrix for name, matrix in measurements.values.items()}
    for path, matrix in matrices.items():
        with writing(path) as partial:
            np.save(partial, matrix.astype(np.float32))
        write_json(sidecar(path), {"Description": layout} | made_by)
    return [folder / "sites.tsv", folder / "scans.tsv", *matrices]
