"""The participants table: families, zygosity and covariates; and lists of scans to exclude."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.arrays import Floats, Integers
from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.files import read_text
from bidsapp.io.tables import numbers, read_table, require_unique, require_values
from bidsapp.stats.families import Families

ZYGOSITIES = {"mz": "MZ", "monozygotic": "MZ", "dz": "DZ", "dizygotic": "DZ"}
# More full siblings than this in one study means that the id is a placeholder, such as 0.
LARGEST_FAMILY = 15
# Ids that often mean "no family" are believed only for a family of ordinary size.
PLACEHOLDERS = {"0", "-1", "-9", "-99", "-999", "999", "?", "-", "unknown"}
ORDINARY_FAMILY = 4


@dataclass(frozen=True, eq=False)
class Participants:
    """A participants table as text, indexed by line number."""

    path: Path
    table: pd.DataFrame

    def absent(self, people: Sequence[str]) -> list[str]:
        return sorted(set(people) - set(self.table["participant_id"]))

    def count_twins(self, people: Sequence[str]) -> int:
        return int(self._zygosity().iloc[self._rows(people)].notna().sum())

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
        self._check_family_ids()
        self._check_twins(birth, zygosity)
        rows = self._rows(people)
        return Families(family[rows], birth[rows], genome[rows])

    def covariates(self, names: Sequence[str], people: Sequence[str]) -> Floats:
        """A design (people, k), NaN where missing. Text becomes one indicator for each level."""
        columns = [np.empty((len(people), 0))]
        for values in (self._covariate(name, people) for name in names):
            if values.dtype == float:
                columns.append(values.to_numpy()[:, None])
            else:
                levels = pd.factorize(values)[0][:, None]
                indicators = levels == np.arange(max(levels.max(), 0) + 1)
                columns.append(np.where(levels < 0, np.nan, indicators))
        return np.hstack(columns)

    def describe(self, name: str, people: Sequence[str]) -> str:
        """How a covariate was read, so that a code taken for a quantity shows."""
        values = self._covariate(name, people)
        if values.dtype == float:
            text = f"a number from {values.min():g} to {values.max():g}"
        else:
            text = ", ".join(f"{n} {level}" for level, n in values.value_counts().items())
        return f"{name} ({text}{f'; {n} missing' if (n := values.isna().sum()) else ''})"

    def _covariate(self, name: str, people: Sequence[str]) -> pd.Series:
        name = name.lower()
        if name not in self.table.columns:
            raise UsageError(
                f"{self.path} has no column '{name}' for --covariates.\n"
                f"Choose from: {', '.join(self.table.columns)}."
            )
        cells = self.table[name]
        # A column that is mostly numbers has a typing error, not a level for each number.
        if cells.dropna().str.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?").mean() >= 0.5:
            cells = numbers(self.table, name, self.path)
        else:
            cells = cells.str.lower()
        return cells.set_axis(self.table["participant_id"]).reindex(people)

    def _rows(self, people: Sequence[str]) -> Integers:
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

    def _check_family_ids(self) -> None:
        spellings: dict[str, str] = {}
        for name, size in self.table["family_id"].value_counts().items():
            if size > (ORDINARY_FAMILY if name.lower() in PLACEHOLDERS else LARGEST_FAMILY):
                raise BadDataError(
                    f"{self.path} puts {size} people in the family '{name}'.\n"
                    "Only full siblings share a family_id; write n/a for people without relatives."
                )
            plain = re.sub(r"(?<![\d.])0+(?=\d)|\.0?$", "", unicodedata.normalize("NFKC", name))
            if (other := spellings.setdefault(plain.casefold(), name)) != name:
                raise BadDataError(
                    f"{self.path} has both the family '{other}' and the family '{name}'.\n"
                    "Spell them alike if they are one, or clearly apart if they are two."
                )

    def _check_twins(self, birth: Integers, zygosity: pd.Series) -> None:
        twins = self.table.assign(zygosity=zygosity)[zygosity.notna()]
        families: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for family, code, kind in zip(
            twins["family_id"], birth[zygosity.notna()], twins["zygosity"], strict=True
        ):
            families[family][code].append(kind)
        for family, births in families.items():
            sets = [sorted(kinds) for kinds in births.values()]
            # Triplets may be an MZ pair and a third. Two lone twins are most likely one pair.
            mixed = any(
                len(kinds) > 3 or (kinds.count("MZ") == 1 and len(kinds) > 1) for kinds in sets
            )
            if mixed or sum(len(kinds) == 1 for kinds in sets) > 1:
                own = twins[twins["family_id"] == family]
                raise BadDataError(
                    f"{self.path} lists these twins in the family '{family}': "
                    f"{', '.join(own['participant_id'] + ' ' + own['zygosity'])}.\n"
                    "Give co-twins one zygosity and one twin_pair, and each set its own twin_pair."
                )


def read_participants(path: Path) -> Participants:
    table = read_table(path, ["participant_id"])
    require_values(table, ["participant_id"], path)
    table["participant_id"] = table["participant_id"].map(_with_prefix)
    require_unique(table["participant_id"], path)
    return Participants(path, table)


def read_exclusions(path: Path) -> set[str]:
    """Participants, sessions or scans, one to a line. Text after the first word is a comment."""
    names = set()
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        name, after, *_ = [*re.sub(r'[,;"]', " ", line).split(), "", ""]
        if not name or name.startswith("#") or name.lower() in ("participant_id", "scan"):
            continue
        if re.match("(sub|ses|run)-", after):
            raise BadDataError(
                f"{path} has both {name} and {after} in line {number}.\n"
                "Write one name to a line, such as sub-04 or sub-04_ses-2."
            )
        names.add(_with_prefix(re.sub(r"_dwi(\.nii(\.gz)?)?$", "", name)))
    return names


def _with_prefix(label: str) -> str:
    return "sub-" + (label[4:] if label.lower().startswith("sub-") else label)
