"""What genotypes say of SNPs and of people. Dosages are (people, SNPs), with NaN for missing."""

from collections.abc import Iterable

import numpy as np

from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.stats.designs import centered

# Rarer SNPs say little of relatedness, and their errors much.
RELATEDNESS_MAF = 0.01
# Twins who differ at less than this share of what is usual for siblings are identical.
IDENTICAL_BELOW = 0.15
# Siblings are believed to be identical only if they should differ at this many SNPs.
ENOUGH_DIFFERENCES = 20


def frequencies(dosages: Floats) -> Floats:
    """Of the counted allele; NaN for a SNP without calls."""
    calls = np.isfinite(dosages).sum(axis=0)
    return np.nansum(dosages, axis=0, dtype=float) / np.where(calls, 2 * calls, np.nan)


def is_common(frequency: Floats, least: float) -> Booleans:
    return np.minimum(frequency, 1 - frequency) >= max(least, 1e-9)


def first_known(dosages: Floats, rows: Integers) -> Floats:
    """Each person's dosages from the first of their `rows` (people, choices) that has a call.

    The choices are the person and then their identical twins; -1 is no row.
    """
    padded = np.vstack([dosages, np.full((1, dosages.shape[1]), np.nan, dosages.dtype)])
    known = padded[rows[:, 0]]
    for others in rows.T[1:]:
        twins = np.flatnonzero(others >= 0)
        known[twins] = np.where(np.isnan(known[twins]), padded[others[twins]], known[twins])
    return known


def genomic_relationship_matrix(blocks: Iterable[Floats]) -> tuple[Floats, int]:
    """The covariance of people's centred dosages, with a mean diagonal of one; and its SNPs."""
    total, snps = np.zeros((1, 1)), 0
    for dosages in blocks:
        common = dosages[:, is_common(frequencies(dosages), RELATEDNESS_MAF)]
        deviations = np.nan_to_num(centered(common)).astype(np.float32)
        total, snps = total + deviations @ deviations.T, snps + common.shape[1]
    return total / max(total.diagonal().mean(), 1e-12), snps


def contradictions(dosages: Floats, pairs: Integers, identical: Booleans) -> Floats:
    """The share of SNPs at which each pair of siblings differs; NaN if it fits `identical`."""
    p = np.nan_to_num(frequencies(dosages))
    homozygous = p**2 + (1 - p) ** 2
    # Siblings share both of their parents' alleles, one or none, with odds of 1 : 2 : 1.
    usual = 1 - (1 + 2 * homozygous + homozygous**2 + 2 * (p * (1 - p)) ** 2) / 4
    shares = np.full(len(pairs), np.nan)
    for pair, (first, second) in enumerate(pairs):
        difference = np.abs(dosages[first] - dosages[second])
        called = np.isfinite(difference)
        found = (difference > 0.5).sum()
        expected = usual[called].sum()
        alike = found <= IDENTICAL_BELOW * expected
        if (not alike) if identical[pair] else (alike and expected >= ENOUGH_DIFFERENCES):
            shares[pair] = found / called.sum()
    return shares
