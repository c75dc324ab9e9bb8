"""Joining a genotype file to the people of a study."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.errors import BadDataError
from bidsapp.io.formats.genotypes import Genotypes, read_genotypes
from bidsapp.io.tables.ids import people_named
from bidsapp.settings.statistics import ModelSettings
from bidsapp.stats import genetics
from bidsapp.stats.families import Families, groups_of, share

# A file with no more SNPs than this is a list of candidates, and all its tests are written.
FEW_SNPS = 20
ZYGOSITY_SNPS = 5_000
SNPS_PER_READ = 5_000
# Fewer SNPs than the first give no relationship matrix, and than the second a noisy one.
RELATEDNESS_SNPS = (100, 10_000)


@dataclass(frozen=True, eq=False)
class Genotyped:
    """A genotype file, matched to the people of a study.

    `rows` (people, choices) are each person's row in the file, then their MZ twins'; -1 is none.
    `candidates` are the indices of the SNPs to test, or None for a GWAS of the whole file.
    `relationship` is the GRM (present people, present people), if one was asked for.
    """

    file: Genotypes
    rows: Integers
    candidates: Integers | None
    relationship: Floats | None
    cautions: list[str]

    @property
    def present(self) -> Booleans:
        """Which people (people,) have genotypes, their own or an MZ twin's."""
        return self.rows.max(axis=1) >= 0

    @property
    def count(self) -> int:
        """The number of SNPs to test: the candidates, or else all in the file."""
        return len(self.file.snps if self.candidates is None else self.candidates)

    @property
    def note(self) -> str:
        """A sentence for the report on how many people have genotypes, and how many a twin's."""
        borrowed = (self.present & (self.rows[:, 0] < 0)).sum()
        return (
            f"{self.present.sum()} of {len(self.rows)} people have genotypes"
            f"{f', {borrowed} of them from an identical twin' if borrowed else ''}."
        )

    def dosages(self, snps: Integers) -> Floats:
        """The dosages (present people, n) of the SNPs with indices (n,); NaN is missing."""
        return genetics.fill_from_mz_twins(self.file.read(snps), self.rows[self.present])

    def blocks(self, snps: Integers) -> Iterator[Floats]:
        """The `dosages` of the SNPs with indices (n,), at most SNPS_PER_READ at a time."""
        return (
            self.dosages(snps[n : n + SNPS_PER_READ]) for n in range(0, len(snps), SNPS_PER_READ)
        )


def match_genotypes(
    settings: ModelSettings, everyone: list[str], pedigree: Families, scanned: Integers
) -> Genotyped:
    """Read the genotypes, match them to people, check zygosity, and compute the GRM if asked.

    `scanned` (people,) indexes those of `everyone` who have an MRI scan. An MZ twin without one may
    still lend their genotypes.
    """
    assert settings.genotypes is not None
    file = read_genotypes(settings.genotypes)
    own = _rows_in(file, everyone)
    clones = groups_of(pedigree.genome.tolist())
    rows = np.full((len(everyone), max(map(len, clones))), -1)
    for clone in clones:
        for place, person in enumerate(clone):
            rows[person, : len(clone)] = own[np.roll(clone, -place)]

    few = np.arange(len(file.snps)) if len(file.snps) <= FEW_SNPS else None
    candidates = file.find(settings.snps) if settings.snps else few
    cautions = _zygosity_cautions(file, own, everyone, pedigree, scanned)
    genotyped = Genotyped(file, rows[scanned], candidates, None, cautions)
    if not genotyped.present.any():
        raise BadDataError(
            f"{file.path} holds none of the scanned people: it has ids like {file.people[0]}, and "
            f"the scans like {everyone[scanned[0]]}.\nGive it the same ids, with or without sub-."
        )
    return _with_relationship(genotyped) if settings.relatedness == "genotypes" else genotyped


def _rows_in(file: Genotypes, people: list[str]) -> Integers:
    """Each person's row in the file, or -1."""
    names = people_named(file.path, file.people, people)
    rows = pd.Series(range(len(file.people)), [names[label] for label in file.people])
    rows = rows[rows.index.isin(people)]
    if (twice := rows[rows.index.duplicated(keep=False)].sort_index()).size:
        first, second = (file.people[row] for row in twice[:2])
        raise BadDataError(f"{file.path} lists one person as {first} and as {second}.\nKeep one.")
    return rows.reindex(people, fill_value=-1).to_numpy()


def _with_relationship(genotyped: Genotyped) -> Genotyped:
    matrix, snps = genetics.genomic_relationship_matrix(
        genotyped.blocks(genotyped.file.autosomal())
    )
    found = f"{genotyped.file.path} has {snps:,} common SNPs on autosomes"
    if snps < RELATEDNESS_SNPS[0]:
        raise BadDataError(
            f"{found}, too few to tell who is related.\n"
            "Give a genome-wide file, or leave out --relatedness genotypes."
        )
    noisy = [f"{found}, so relatedness from them is rough."] if snps < RELATEDNESS_SNPS[1] else []
    return replace(genotyped, relationship=matrix, cautions=genotyped.cautions + noisy)


def _zygosity_cautions(
    file: Genotypes, own: Integers, names: list[str], pedigree: Families, scanned: Integers
) -> list[str]:
    pairs = pedigree.sibling_pairs()
    autosomal = file.autosomal()
    pairs = pairs[(own[pairs] >= 0).all(axis=1) & np.isin(pairs, scanned).any(axis=1)]
    if not (len(pairs) and len(autosomal)):
        return []
    dosages = file.read(autosomal[:: -(-len(autosomal) // ZYGOSITY_SNPS)])
    identical = share(pedigree.genome, pairs)
    shares = genetics.contradictions(dosages, own[pairs], identical)
    belied = [
        f"{names[a]} and {names[b]} ({'MZ' if mz else 'not MZ'}, {differing:.0%} of SNPs differ)"
        for (a, b), mz, differing in zip(pairs, identical, shares, strict=True)
        if np.isfinite(differing)
    ]
    if not belied:
        return []
    return [
        f"Genotypes contradict the stated zygosity of {len(belied)} pairs: "
        f"{'; '.join(belied[:20])}. The models use the stated zygosity; correct it, or the ids."
    ]
