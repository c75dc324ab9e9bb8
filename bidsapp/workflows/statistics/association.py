"""The rows of `association.tsv` for `--predictors`, which are fitted together."""

import numpy as np
import pandas as pd
from scipy import special

from bidsapp.arrays import Floats, Integers
from bidsapp.execution.progress import counted_off
from bidsapp.results import Measurements, Outcome
from bidsapp.stats.association import count_people, pedigree_model
from bidsapp.stats.designs import centered
from bidsapp.stats.multiple_testing import fwe_correct
from bidsapp.stats.permutations import permuted_predictors
from bidsapp.stats.score_test import ScoreTest
from bidsapp.workflows.statistics.study import Study
from bidsapp.workflows.statistics.tables import labelled, with_q


def associate(measurements: Measurements, study: Study) -> Outcome:
    """Test every predictor at every site by a mixed model, with FDR, and FWE if permuting."""
    variables = study.variables
    if variables.terms.columns.empty:
        return Outcome(None, "")
    each = (_fit_metric(measurements, study, metric) for metric in measurements.values)
    fitted = counted_off("Fitting mixed models", each, len(measurements.values))
    tables = [table for of_metric in fitted for table in of_metric]
    person = study.person[variables.complete]
    people = len(np.unique(person))
    families = len(np.unique(study.families.family[person]))
    related = f" in {families} families" if families < people else ", all taken as unrelated"
    note = (
        f"Association uses {len(person)} scans of {people} people{related}."
        f"{variables.predictor_note}{variables.covariate_note}"
    )
    return Outcome(with_q(pd.concat(tables, ignore_index=True), "term"), note)


def _fit_metric(measurements: Measurements, study: Study, metric: str) -> list[pd.DataFrame]:
    used, threads = study.variables.complete, study.settings.nprocs
    values, person = measurements.values[metric][used], study.person[used]
    covariates, terms = study.variables.untested[used], study.variables.terms[used]
    fit = pedigree_model(values, covariates, terms.to_numpy(), person, study.families).fit(threads)
    counts = {"n": count_people(values, person), "scans": np.isfinite(values).sum(axis=0)}
    tables = []
    for place, name in enumerate(terms.columns, start=-terms.shape[1]):
        table = pd.DataFrame({"term": name, **counts, **fit.estimates(place)})
        if study.settings.permutations:
            others = np.column_stack([covariates, terms.drop(columns=name)])
            null = pedigree_model(values, others, others[:, :0], person, study.families)
            test = null.score_test(threads)
            predictor = terms[name].to_numpy()
            table = with_fwe(table, test, predictor, others, person, measurements, study)
        tables.append(labelled(metric, measurements.sites, table))
    return tables


def with_fwe(
    table: pd.DataFrame,
    test: ScoreTest,
    predictor: Floats,
    others: Floats,
    person: Integers,
    measurements: Measurements,
    study: Study,
) -> pd.DataFrame:
    """Add one predictor's FWE-corrected p-values to its `table`, which has a row for each site.

    `predictor` and `person` are (scans,). `others` (scans, k) are the remaining fixed effects, and
    `test` is the null model that holds only those.
    """
    settings = study.settings
    predictor = np.nan_to_num(centered(predictor))
    untested = np.where(table["p"].isna(), np.nan, 0)
    rng = np.random.default_rng(settings.random_seed)
    permuted = permuted_predictors(
        predictor, others, person, study.families, settings.permutations, rng
    )
    corrected = fwe_correct(
        test(predictor[None]).z()[0] + untested,
        (test(batch).z() + untested for batch in permuted),
        measurements.neighbours,
        -special.ndtri(settings.cluster_threshold / 2),
        measurements.areas,
    )
    return table.join(corrected)
