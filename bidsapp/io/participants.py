"""The participants table: families, zygosity and covariates; and lists of scans to exclude."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.arrays import Floats
from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.files import read_text
from bidsapp.io.tables import numbers, read_table, require_unique, require_values
from bidsapp.stats.families import Families

ZYGOSITIES = {"mz": "MZ", "monozygotic": "MZ", "dz": "DZ", "dizygotic": "DZ"}
# More full siblings than this in one study means that the id is a placeholder, such as 0.
LARGEST_FAMILY = 15


@dataclass(frozen=True, eq=False)
class Participants:
    """A participants table as text, indexed by line number."""

    path: Path
    table: pd.DataFrame

    def absent(self, people: Sequence[str]) -> list[str]:
        return sorted(set(people) - set(self.table["participant_id"]))

    def has_twin_columns(self) -> bool:
        return {"family_id", "zygosity"} <= set(self.table.columns)

    def families(self, people: Sequence[str]) -> Families:
        """How these people, who are all in the table, are related."""
        table = self.table.reindex(columns=["participant_id", "family_id", "zygosity", "twin_pair"])
        zygosity = self._zygosity()
        require_values(table[zygosity.notna()], ["family_id"], self.path)
        alone = -1 - np.arange(len(table))
        family = np.where(table["family_id"].isna(), alone, pd.factorize(table["family_id"])[0])
        pair = pd.factorize(table["twin_pair"])[0]
        together = pd.MultiIndex.from_arrays([family, pair]).factorize()[0]
        birth = np.where(zygosity.isna(), alone, together)
        genome = np.where(zygosity == "MZ", birth, alone)
        self._check_families(birth, zygosity)
        rows = self._rows(people)
        return Families(family[rows], birth[rows], genome[rows])

    def covariates(self, names: Sequence[str], people: Sequence[str]) -> Floats:
        """A design (people, k), NaN where missing. Text becomes one indicator for each level."""
        columns = [np.empty((len(people), 0))]
        rows = self._rows(people)
        for name in map(str.lower, names):
            if name not in self.table.columns:
                raise UsageError(
                    f"{self.path} has no column '{name}' for --covariates.\n"
                    f"Choose from: {', '.join(self.table.columns)}."
                )
            cells = self.table[name]
            # A column that is mostly numbers has a typing error, not a level for each number.
            if cells.dropna().str.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?").mean() >= 0.5:
                columns.append(numbers(self.table, name, self.path).to_numpy()[rows, None])
            else:
                levels = pd.factorize(cells.iloc[rows].str.lower())[0][:, None]
                indicators = levels == np.arange(max(levels.max(), 0) + 1)
                columns.append(np.where(levels < 0, np.nan, indicators))
        return np.hstack(columns)

    def _rows(self, people: Sequence[str]) -> np.ndarray:
        return pd.Index(self.table["participant_id"]).get_indexer(pd.Index(people))

    def _zygosity(self) -> pd.Series:
        cells = self.table["zygosity"]
        zygosity = cells.map(lambda cell: cell and ZYGOSITIES.get(cell.lower()))
        unknown = cells.notna() & zygosity.isna()
        if unknown.any():
            line = unknown.idxmax()
            raise BadDataError(
                f"{self.path} has the zygosity '{cells[line]}' in line {line}.\n"
                "Write MZ, DZ, or n/a for a sibling or a singleton."
            )
        return zygosity

    def _check_families(self, birth: np.ndarray, zygosity: pd.Series) -> None:
        sizes = self.table["family_id"].value_counts()
        if sizes.max() > LARGEST_FAMILY:
            raise BadDataError(
                f"{self.path} puts {sizes.max()} people in the family '{sizes.idxmax()}'.\n"
                "Only full siblings share a family_id; write n/a for people without relatives."
            )
        counts = pd.crosstab(birth, zygosity.to_numpy()).reindex(columns=["MZ", "DZ"], fill_value=0)
        unclear = (counts.sum(axis=1) > 3) | ((counts["MZ"] == 1) & (counts["DZ"] > 0))
        if unclear.any():
            twins = self.table[birth == unclear.idxmax()]
            raise BadDataError(
                f"{self.path} lists these twins in the family '{twins['family_id'].iloc[0]}': "
                f"{', '.join(twins['participant_id'] + ' ' + twins['zygosity'])}.\n"
                "Give co-twins one zygosity, and each set of twins its own twin_pair."
            )


def read_participants(path: Path) -> Participants:
    table = read_table(path, ["participant_id"])
    require_values(table, ["participant_id"], path)
    table["participant_id"] = table["participant_id"].map(_with_prefix)
    require_unique(table["participant_id"], path)
    return Participants(path, table)


def read_exclusions(path: Path) -> set[str]:
    """Participants, sessions or scans, one to a line. Text after the first word is a comment."""
    words = [
        line.replace(",", " ").replace(";", " ").split() for line in read_text(path).splitlines()
    ]
    names = [line[0].strip('"') for line in words if line and not line[0].startswith("#")]
    return {_with_prefix(name) for name in names if name.lower() not in ("participant_id", "scan")}


def _with_prefix(label: str) -> str:
    return "sub-" + (label[4:] if label.lower().startswith("sub-") else label)
