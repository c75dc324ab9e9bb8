"""Who is related to whom."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Booleans, Integers


@dataclass(frozen=True, eq=False)
class Families:
    """Three codes for each person. People with the same code share that thing.

    Everyone in a `family` is a full sibling of the others. Twins share a `birth`, and
    identical twins also a `genome`.
    """

    family: Integers
    birth: Integers
    genome: Integers

    def select(self, people: Booleans) -> "Families":
        return Families(self.family[people], self.birth[people], self.genome[people])

    def twin_pairs(self) -> tuple[Integers, Integers]:
        """The MZ pairs and the DZ pairs, each (pairs, 2)."""
        pairs = np.array(
            [
                (first, second)
                for twins in _groups(self.birth.tolist())
                for place, first in enumerate(twins)
                for second in twins[place + 1 :]
            ],
            int,
        ).reshape(-1, 2)
        identical = self.genome[pairs[:, 0]] == self.genome[pairs[:, 1]]
        return pairs[identical], pairs[~identical]

    def by_structure(self) -> dict[tuple[int, ...], Integers]:
        """The members (families, size) of each kind of family.

        A kind lists how many members carry each genome: (1, 1) for DZ twins or two siblings,
        (1, 2) for a sibling followed by an MZ pair.
        """
        kinds = defaultdict(list)
        genomes = self.genome.tolist()
        for members in _groups(self.family.tolist()):
            clones = sorted(_groups([genomes[person] for person in members]), key=len)
            kinds[tuple(map(len, clones))].append([members[i] for clone in clones for i in clone])
        return {kind: np.array(families) for kind, families in kinds.items()}

    def count_informative(self) -> tuple[int, int]:
        """How many families hold an MZ pair, and how many a DZ pair or other siblings."""
        kinds = self.by_structure().items()
        identical = sum(len(families) for kind, families in kinds if max(kind) > 1)
        return identical, sum(len(families) for kind, families in kinds if len(kind) > 1)


def _groups(codes: list[int]) -> list[list[int]]:
    """The positions of each code."""
    positions = defaultdict(list)
    for position, code in enumerate(codes):
        positions[code].append(position)
    return list(positions.values())
