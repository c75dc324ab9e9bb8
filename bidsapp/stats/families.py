"""Pedigrees of twins and siblings, and the additive genetic relationships that they imply."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Booleans, Floats, Integers

# A kind of family lists, for each set of full siblings, how many of them carry each genome:
# ((1, 1),) is DZ twins or two siblings, ((1,), (2,)) a half-sibling and then an MZ pair.
Kind = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Families:
    """Four codes, each (people,). People with the same code share that thing.

    Twins share a `birth`, and identical twins also a `genome`. Full siblings share a `sibship`;
    the other members of a `family` are their half-siblings.
    """

    family: Integers
    birth: Integers
    genome: Integers
    sibship: Integers

    def __len__(self) -> int:
        return len(self.family)

    def select(self, people: Booleans | Integers) -> "Families":
        """The pedigree of some people, given as a mask (people,) or as indices."""
        codes = self.family, self.birth, self.genome, self.sibship
        return Families(*(code[people] for code in codes))

    def sibling_pairs(self) -> Integers:
        """Every two full siblings, twins or not, (pairs, 2)."""
        pairs = [
            (first, second)
            for siblings in groups_of(self.sibship.tolist())
            for place, first in enumerate(siblings)
            for second in siblings[place + 1 :]
        ]
        return np.array(pairs, int).reshape(-1, 2)

    def twin_pairs(self) -> tuple[Integers, Integers]:
        """The monozygotic (MZ) and the dizygotic (DZ) pairs, each as indices (pairs, 2)."""
        pairs = self.sibling_pairs()
        twins, identical = share(self.birth, pairs), share(self.genome, pairs)
        return pairs[identical], pairs[twins & ~identical]

    def by_structure(self) -> dict[Kind, Integers]:
        """For each `Kind` of family, its people (families, size), in the order of that kind."""
        kinds = defaultdict(list)
        genomes = self.genome.tolist()
        sibships = self.sibship.tolist()
        for members in groups_of(self.family.tolist()):
            sets = [sorted(_split(own, genomes), key=len) for own in _split(members, sibships)]
            sets.sort(key=lambda clones: tuple(map(len, clones)))
            kind = tuple(tuple(map(len, clones)) for clones in sets)
            kinds[kind].append([person for clones in sets for clone in clones for person in clone])
        return {kind: np.array(families) for kind, families in kinds.items()}

    def count_informative(self) -> tuple[int, int]:
        """How many families hold an MZ pair, and how many a DZ pair or other full siblings."""
        pairs = self.sibling_pairs()
        identical = share(self.genome, pairs)
        family = self.family[pairs[:, 0]]
        return len(np.unique(family[identical])), len(np.unique(family[~identical]))


def unrelated(people: int) -> Families:
    """A pedigree in which each of so many people is a family of one."""
    return Families(*[np.arange(people)] * 4)


def additive_relationship(kind: Kind) -> Floats:
    """The additive genetic relationship matrix (size, size) of a kind of family.

    It is twice the kinship: 1 for MZ twins, 0.5 for full siblings and 0.25 for half-siblings.
    """
    clones = [size for sibship in kind for size in sibship]
    genome = np.repeat(np.arange(len(clones)), clones)
    sibship = np.repeat(np.arange(len(kind)), [sum(sizes) for sizes in kind])
    return 0.25 + 0.25 * (sibship[:, None] == sibship) + 0.5 * (genome[:, None] == genome)


def share(codes: Integers, pairs: Integers) -> Booleans:
    """Whether the two people of each of the `pairs` (n, 2) have equal `codes` (people,), (n,)."""
    return codes[pairs[:, 0]] == codes[pairs[:, 1]]


def groups_of(codes: list[int]) -> list[list[int]]:
    """For each distinct code, in order of appearance, the positions at which it occurs."""
    return _split(list(range(len(codes))), codes)


def _split(people: list[int], codes: list[int]) -> list[list[int]]:
    groups = defaultdict(list)
    for person in people:
        groups[codes[person]].append(person)
    return list(groups.values())
