"""Genotypes, from PLINK's binary files or from a table of dosages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd

from bidsapp.arrays import Floats, Integers
from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.files import checksum, read_text, reading, require
from bidsapp.io.tables.reader import Table, read_table

PLINK_ENDINGS = (".bed", ".bim", ".fam")
BED_START = b"\x6c\x1b\x01"
OTHER_FORMATS = (".vcf", ".bcf", ".pgen", ".bgen", ".ped")
# The columns of `plink --recode A` that are no SNPs.
PLINK_COLUMNS = ("fid", "iid", "pat", "mat", "sex", "phenotype")
NOT_AUTOSOMES = {"x", "y", "xy", "m", "mt", "23", "24", "25", "26"}


@dataclass(frozen=True, eq=False)
class Genotypes:
    """The `people` and `snps` of a genotype file.

    A table's `dosages` (people, SNPs) are held in memory; PLINK's stay on disk. `snps` has snp,
    chromosome, position, effect_allele and other_allele.
    """

    path: Path
    people: list[str]
    snps: pd.DataFrame
    dosages: Floats | None

    def read(self, snps: Integers) -> Floats:
        """The dosages (people, n), from 0 to 2, of the SNPs with indices (n,); NaN is missing."""
        if self.dosages is not None:
            return self.dosages[:, snps]
        sizes = {"iid_count": len(self.people), "sid_count": len(self.snps)}
        with bed_reader.open_bed(self.path, **sizes, num_threads=1) as bed:
            return bed.read(np.s_[:, snps], dtype="float32")

    def find(self, names: Sequence[str]) -> Integers:
        """The indices (n,) of the named SNPs. A single name may be a file that lists them."""
        if len(names) == 1 and Path(names[0]).is_file():
            names = list(dict.fromkeys(re.split(r"[\s,;]+", read_text(Path(names[0])).strip())))
        ids = self.snps["snp"].str.lower()
        places = ids[
            ids.isin([_split(name)[0].lower() for name in names] + [n.lower() for n in names])
        ]
        found = []
        for name in names:
            matches = places.index[places == name.lower()]
            matches = matches if len(matches) else places.index[places == _split(name)[0].lower()]
            if len(matches) != 1:
                raise UsageError(
                    f"{self.path} has {len(matches) or 'no'} SNPs named {name}.\n"
                    f"Name single SNPs as that file does, like {self.snps['snp'][0]}."
                )
            snp, asked = self.snps.loc[matches[0]], _split(name)[1]
            if snp["snp"].lower() != name.lower() and asked != snp["effect_allele"]:
                raise UsageError(
                    f"--snps asks for allele {asked} of {snp['snp']}, which {self.path} does not "
                    f"count.\nGive {snp['snp']} alone, and read effect_allele in the results."
                )
            found.append(matches[0])
        return pd.unique(np.array(found))

    def autosomal(self) -> Integers:
        """The indices (n,) of all SNPs but those on the sex chromosomes or mitochondrial DNA."""
        names = self.snps["chromosome"].astype(str).str.lower().str.removeprefix("chr")
        return np.flatnonzero(~names.isin(NOT_AUTOSOMES))

    def checksum(self) -> str:
        """The SHA-256 of the dosage table, or of the three PLINK files together."""
        endings = PLINK_ENDINGS if self.dosages is None else [self.path.suffix]
        return checksum(*(self.path.with_suffix(ending) for ending in endings))


def read_genotypes(path: Path) -> Genotypes:
    """Open a dosage table, or PLINK files given by any one of them or by their common stem."""
    if path.suffix in PLINK_ENDINGS:
        return _read_plink(path.with_suffix(".bed"))
    if not path.is_file() and (bed := path.with_name(f"{path.name}.bed")).exists():
        return _read_plink(bed)
    if set(path.suffixes) & set(OTHER_FORMATS):
        raise BadDataError(
            f"{path} is neither a PLINK .bed file nor a table of dosages.\n"
            "Convert it with `plink --make-bed`."
        )
    return _read_dosages(read_table(path, ["participant_id"]))


def _read_plink(bed: Path) -> Genotypes:
    require(bed)
    fam, bim = _six_columns(bed.with_suffix(".fam")), _six_columns(bed.with_suffix(".bim"))
    size = len(BED_START) + -(-len(fam) // 4) * len(bim)
    with reading(bed) as stream:
        start = stream.read(len(BED_START))
    if start != BED_START or bed.stat().st_size != size:
        raise BadDataError(
            f"{bed} is not a PLINK file of {len(fam):,} people and {len(bim):,} SNPs, as its .fam "
            f"and .bim say: it has {bed.stat().st_size:,} bytes for {size:,}, and starts with "
            f"{start.hex()} for {BED_START.hex()}.\nWrite all three again with `plink --make-bed`."
        )
    # Where people are numbered within their family, only both ids together tell them apart.
    people = fam[0] + "_" + fam[1] if fam[1].duplicated().any() else fam[1]
    Table(bed.with_suffix(".fam"), fam).require_unique(people.rename("person"))
    snps = {
        "snp": bim[1].where(bim[1] != ".", bim[0] + ":" + bim[3]),
        "chromosome": bim[0],
        "position": pd.to_numeric(bim[3], errors="coerce").astype("Int64"),
        "effect_allele": bim[4],
        "other_allele": bim[5],
    }
    return Genotypes(bed.absolute(), list(people), pd.DataFrame(snps).reset_index(drop=True), None)


def _six_columns(path: Path) -> pd.DataFrame:
    lines = enumerate(read_text(path).splitlines(), start=1)
    rows = {line: cells[:6] for line, text in lines if (cells := text.split())}
    short = next((line for line, cells in rows.items() if len(cells) < 6), None if rows else 1)
    if short is not None:
        raise BadDataError(
            f"{path} has fewer than 6 columns in line {short}.\n"
            "Write it again with `plink --make-bed`."
        )
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object)


def _read_dosages(table: Table) -> Genotypes:
    table.require_values("participant_id")
    table.require_unique(table["participant_id"])
    others = {table.find(name) for name in ("participant_id", "family_id", *PLINK_COLUMNS)}
    names = [name for name in table.cells.columns if name not in others]
    if not names or table.cells.empty:
        raise BadDataError(
            f"{table.path} holds no dosages.\nGive a row for each person and a column for each SNP."
        )
    dosages = pd.DataFrame({name: table.numbers(name) for name in names})
    if (wrong := (dosages < 0) | (dosages > 2)).any(axis=None):
        name = wrong.any().idxmax()
        raise BadDataError(
            f"{table.path} has {table[name][wrong[name].idxmax()]} for {name} in line "
            f"{wrong[name].idxmax()}.\nWrite copies of the effect allele, from 0 to 2, or n/a; "
            "and give no other columns than the ids and the SNPs."
        )
    snps = pd.DataFrame(map(_split, names), columns=["snp", "effect_allele", "other_allele"])
    snps["snp"] = snps["snp"].where(~snps["snp"].duplicated(keep=False), names)
    snps.insert(1, "chromosome", None)
    snps.insert(2, "position", pd.array([None] * len(snps), "Int64"))
    people = list(table["participant_id"])
    return Genotypes(table.path, people, snps, dosages.to_numpy(np.float32))


def _split(column: str) -> tuple[str, str | None, str | None]:
    """The SNP, effect allele and other allele of a name like rs6336, rs6336_T or rs6336_T(/C)."""
    parts = re.fullmatch(r"(.+)_([ACGT]+)(?:\(/([ACGT]+)\))?", column)
    return (parts[1], parts[2], parts[3]) if parts else (column, None, None)
