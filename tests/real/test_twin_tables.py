"""The twin models against OpenMx's fits of real Australian twins."""

import numpy as np
import pandas as pd
import pytest

from bidsapp.io.participants import read_participants
from bidsapp.stats.twins import fit_twin_models


@pytest.mark.parametrize("name", ["twins-119", "twins-large"])
def test_twin_fits_match_openmx(real_data, name):
    participants = read_participants(real_data / name / "participants.tsv")
    traits = pd.read_csv(real_data / name / "profiles.tsv", sep="\t")
    people = list(traits["participant_id"])
    expected = pd.read_csv(real_data / name / "expected.tsv", sep="\t").fillna({"covariates": ""})
    assert len(expected) == 24
    for (trait, names), openmx in expected.groupby(["trait", "covariates"]):
        covariates = participants.covariates(names.split(",") if names else [], people)
        ours = fit_twin_models(
            traits[[trait]].to_numpy(), covariates, participants.families(people)
        )
        assert (
            ours[["model", "n"]].to_numpy().tolist() == openmx[["model", "n"]].to_numpy().tolist()
        )
        np.testing.assert_allclose(ours[["a2", "c2", "e2"]], openmx[["a2", "c2", "e2"]], atol=0.001)
        np.testing.assert_allclose(ours["minus2ll"], openmx["minus2ll"], atol=0.01, rtol=0)
