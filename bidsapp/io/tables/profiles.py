"""Tractometry tables, a row for each scan and point: tractpath's, pyAFQ's or AFQ-Browser's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.arrays import Integers
from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.tables.ids import in_numeric_order, with_prefix
from bidsapp.io.tables.reader import Table, read_table
from bidsapp.results import IDENTITY, POSITION, TEMPLATE_POSITION, Measurements

REQUIRED = ("participant_id", "path", "point")
# What tells a person's scans apart.
SCAN_COLUMNS = ("session_id", "scan", "run")
NO_METRICS = {*POSITION, *TEMPLATE_POSITION, "index"}


def read_profile_table(path: Path, metrics: Sequence[str]) -> tuple[pd.DataFrame, Measurements]:
    """The scans (participant_id, session_id, scan) and their tract profiles (scans, sites).

    If no `metrics` are named, every numeric column but the coordinates is one.
    """
    table = read_table(path, REQUIRED)
    table.require_values(*REQUIRED)
    if table.cells.empty:
        raise BadDataError(f"{path} has a header but no rows.\nExport the profiles again.")
    row, scans = _scans(table)
    column, sites = _sites(table)
    if (again := pd.Series(row * len(sites) + column, table.cells.index).duplicated()).any():
        line = again.idxmax()
        raise BadDataError(
            f"{path} gives {table['path'][line]}, point {table['point'][line]} of "
            f"{table['participant_id'][line]} again in line {line}.\n"
            "Tell a person's scans apart with a session_id or a scan column."
        )
    values = {}
    for name in _metrics(table, metrics):
        values[name.lower()] = matrix = np.full((len(scans), len(sites)), np.nan)
        matrix[row, column] = table.measurements(name)
    return scans, Measurements(sites, values)


def _scans(table: Table) -> tuple[Integers, pd.DataFrame]:
    """Each line's scan, and the scans. They are sorted, so the order of lines is of no account."""
    columns = pd.DataFrame({name: table[name] for name in ("participant_id", *SCAN_COLUMNS)})
    columns = columns.fillna("")
    found = [_identity(*cells) for cells in columns.drop_duplicates().itertuples(index=False)]
    scans = sorted(set(found), key=lambda scan: [in_numeric_order(part or "") for part in scan])
    place = {scan: number for number, scan in enumerate(scans)}
    lines = columns.groupby(list(columns), sort=False).ngroup()
    rows = np.array([place[scan] for scan in found])[lines]
    return rows, pd.DataFrame(scans, columns=IDENTITY, dtype=object)


def _identity(person: str, session: str, scan: str, run: str) -> tuple[str, str | None, str]:
    person = with_prefix(person)
    session = session and with_prefix(session, "ses-")
    if not f"{scan}_".startswith(f"{person}_"):
        scan = "_".join(filter(None, [person, session, run and with_prefix(run, "run-"), scan]))
    return person, session or None, scan


def _sites(table: Table) -> tuple[Integers, pd.DataFrame]:
    """Each line's site, and the sites: paths as they come, with their points in order."""
    points = table.numbers("point")
    if (wrong := points != points.round()).any():
        raise BadDataError(
            f"{table.path} has the point '{table['point'][wrong.idxmax()]}' in line "
            f"{wrong.idxmax()}.\nNumber the points of each path 0, 1, 2 and so on."
        )
    codes, paths = pd.factorize(table["path"])
    groups = pd.DataFrame({"path": codes, "point": points.astype(int)}).groupby(["path", "point"])
    sites = groups.size().index.to_frame(index=False)
    return groups.ngroup().to_numpy(), sites.assign(path=np.asarray(paths)[sites["path"]])


def _metrics(table: Table, wanted: Sequence[str]) -> list[str]:
    keys = {table.find(name) for name in (*REQUIRED, *SCAN_COLUMNS)}
    numeric = [name for name in table.cells.columns if name not in keys and table.is_numeric(name)]
    if absent := [name for name in wanted if table.find(name) not in numeric]:
        raise UsageError(
            f"{table.path} has no column of numbers '{absent[0]}' for --metrics.\n"
            f"Choose from: {', '.join(numeric)}."
        )
    found = [name for name in numeric if name.lower() not in NO_METRICS]
    if not (wanted or found):
        raise BadDataError(f"{table.path} has no column of numbers.\nAdd a metric, such as fa.")
    # A report opens with the first metric.
    return list(wanted) or sorted(found, key=lambda name: not name.lower().endswith("fa"))
