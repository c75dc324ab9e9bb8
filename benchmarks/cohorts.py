"""Related people and their traits, drawn from the ACE model without any images."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from bidsapp.arrays import Floats
from bidsapp.io.formats.tsv import write_tsv
from bidsapp.results import Measurements
from bidsapp.simulate.pedigree import draw_genotypes, draw_people, family_codes
from bidsapp.stats.families import Families


@dataclass(frozen=True, eq=False)
class Relatives:
    people: pd.DataFrame
    families: Families
    rng: np.random.Generator

    @classmethod
    def draw(cls, mz: int, dz: int, siblings: int, *, lost: int = 0, seed: int = 0) -> "Relatives":
        """Twins and siblings. Some people are then `lost`, which leaves lone twins."""
        rng = np.random.default_rng(seed)
        people = draw_people(mz, dz, siblings, rng)
        people = people[rng.permutation(len(people)) >= lost].reset_index(drop=True)
        family, genome = family_codes(people)
        birth = np.where(people["zygosity"].notna(), family, -1 - np.arange(len(people)))
        return cls(people, Families(family, birth, genome, family), rng)

    def traits(self, sites: int, a2: float, c2: float) -> Floats:
        """Independent sites (people, sites) of variance one."""
        family, genome, own = self.rng.normal(size=(3, len(self.people), sites))
        shared = np.sqrt(a2 / 2 + c2) * family[self.families.family]
        return shared + np.sqrt(a2 / 2) * genome[self.families.genome] + np.sqrt(1 - a2 - c2) * own

    def profiles(self, sites: int, a2: float, c2: float) -> Floats:
        """`traits` that are smooth from one site to the next."""
        smooth = ndimage.gaussian_filter1d(self.traits(sites, a2, c2), 2, axis=1, mode="wrap")
        return smooth / smooth.std()

    def genotypes(self, snps: int) -> Floats:
        frequencies = self.rng.uniform(0.05, 0.5, snps)
        return draw_genotypes(self.people, frequencies, self.rng).astype(np.float32)

    def write(self, folder: Path, values: Floats, points: int) -> list[Path]:
        """The two tables that `tractpath stats` takes, with `values` as FA on paths of `points`."""
        path, point = np.divmod(np.arange(values.shape[1]), points)
        sites = pd.DataFrame({"path": [f"path{n}" for n in path], "point": point})
        files = [folder / "profiles.tsv", folder / "participants.tsv"]
        write_tsv(
            files[0], Measurements(sites, {"fa": values}).long(self.people[["participant_id"]])
        )
        write_tsv(files[1], self.people)
        return files
