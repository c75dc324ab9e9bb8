"""`heritability.tsv`: the twin models at every site."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bidsapp.arrays import Floats
from bidsapp.compiled import in_threads
from bidsapp.results import Measurements, Outcome
from bidsapp.stats.multiple_testing import fwe_correct
from bidsapp.stats.permutations import PairContrast
from bidsapp.stats.twins import fit_twin_models, residuals
from bidsapp.workflows.statistics.study import Study
from bidsapp.workflows.statistics.tables import labelled, with_q

# `--twin-model auto` keeps C where its test has a p below this.
KEEP_C_BELOW = 0.05


def heritability(measurements: Measurements, study: Study) -> Outcome:
    """Fit the twin models to every metric, mark the `selected` one, and add FDR q-values."""
    if not study.has_twins:
        return Outcome(None, study.twin_note)
    fit = partial(_fit_metric, measurements, study)
    choice = study.settings.twin_model
    table = pd.concat(
        in_threads(fit, measurements.values, study.settings.nprocs), ignore_index=True
    )
    keeps_c = table["p_c"] < KEEP_C_BELOW if choice == "auto" else choice == "ACE"
    selected = (table["model"] == np.where(keeps_c, "ACE", "AE")) & table["a2"].notna()
    table.insert(4, "selected", selected)
    return Outcome(with_q(table, "model"), study.twin_note)


def _fit_metric(measurements: Measurements, study: Study, metric: str) -> pd.DataFrame:
    # A person enters once, with the mean of their scans.
    values, parts = measurements.values[metric], []
    left = np.full((len(study.families), values.shape[1]), np.nan)
    for sites, people, covariates in study.by_person(values):
        fits = fit_twin_models(people, covariates, study.families)
        parts.append(fits.assign(site=sites[fits["site"]]))
        if study.settings.permutations:
            left[:, sites] = residuals(people, covariates)
    fits = pd.concat(parts).sort_values("site", kind="stable", ignore_index=True)
    if study.settings.permutations:
        full = fits["model"] == "ACE"
        left[:, fits["a2"][full].isna()] = np.nan
        fits = fits.join(
            _fwe_of_heritability(left, measurements, study).set_index(fits.index[full])
        )
    return labelled(metric, measurements.sites.iloc[fits.pop("site")], fits)


def _fwe_of_heritability(left: Floats, measurements: Measurements, study: Study) -> pd.DataFrame:
    settings = study.settings
    measured = np.isfinite(left).sum(axis=1) > 0
    contrast = PairContrast(left[measured], study.families.select(measured))
    permuted = contrast.permuted_z(
        settings.permutations, np.random.default_rng(settings.random_seed)
    )
    threshold = -special.ndtri(settings.cluster_threshold)
    return fwe_correct(
        contrast.z(contrast.identical),
        permuted,
        measurements.neighbours,
        threshold,
        measurements.areas,
    )
