"""The statistics of any scans x sites matrix, whatever its sites lie on."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.arrays import Floats, Integers
from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.derivatives import Provenance, remove_with_sidecar, write_table
from bidsapp.io.participants import Participants
from bidsapp.results import Measurements, Outcome, Statistics
from bidsapp.settings import GroupSettings
from bidsapp.stats.families import Families
from bidsapp.stats.multiple import false_discovery_q
from bidsapp.stats.reliability import FEWEST_PEOPLE, retest_reliability
from bidsapp.stats.twins import FEWEST_FAMILIES, design_basis, fit_twin_models

log = logging.getLogger(__name__)

# `--twin-model auto` keeps C where its test has a p below this.
KEEP_C_BELOW = 0.05


@dataclass(frozen=True, eq=False)
class Twins:
    """The relations and covariates of every person of a study."""

    families: Families
    covariates: Floats


@dataclass(frozen=True, eq=False)
class Study:
    """The `person` that each scan shows, numbered from 0, and what allows twin models, if any.

    `retests` (people, 2) are the two scans compared for each person who has repeats.
    """

    person: Integers
    retests: Integers
    twins: Twins | None
    twin_note: str


def design_study(
    scans: pd.DataFrame, participants: Participants | None, settings: GroupSettings
) -> Study:
    """Check the design of the `scans` (participant_id, session_id) before any long work starts."""
    person, names = pd.factorize(scans["participant_id"])
    people, retests = list(names), _retest_pairs(scans)

    def without_twins(why: str) -> Study:
        return Study(person, retests, None, f"There is no heritability: {why}.")

    if participants is None:
        if settings.covariates:
            raise UsageError(
                f"--covariates needs {settings.bids_dir / 'participants.tsv'}, which does not "
                "exist.\nAdd it, with a column for each covariate."
            )
        return without_twins("the dataset has no participants.tsv to say who is a twin")
    covariates = participants.covariates(settings.covariates, people)
    if not participants.has_twin_columns():
        return without_twins("participants.tsv needs both a family_id and a zygosity column")
    if absent := participants.absent(people):
        raise BadDataError(
            f"{participants.path} has no line for {', '.join(absent[:5])} ({len(absent)} in all).\n"
            "Add them, so that their relatives are known, or leave them out with --exclude."
        )

    families, complete = participants.families(people), np.isfinite(covariates.sum(axis=1))
    mz, dz = families.select(complete).count_informative()
    found = f"{mz} families with an MZ pair and {dz} with a DZ pair or siblings"
    if not complete.all():
        found += f" (without {(~complete).sum()} people who lack a covariate)"
    if min(mz, dz) < FEWEST_FAMILIES:
        return without_twins(f"the scans cover {found}, and {FEWEST_FAMILIES} of each are needed")
    if (terms := design_basis(covariates[complete]).shape[1]) > complete.sum() / 2:
        raise UsageError(
            f"--covariates {' '.join(settings.covariates)} make {terms} terms for only "
            f"{complete.sum()} people.\nUse fewer, or fewer levels of a text column."
        )
    note = f"Twin models use {complete.sum()} people: {found}."
    if lone := participants.count_twins(people) - len(np.unique(np.vstack(families.twin_pairs()))):
        note += f" Twins without a co-twin among the scans: {lone}."
    if settings.covariates:
        read_as = (participants.describe(name, people) for name in settings.covariates)
        note += f" Covariates: {'; '.join(read_as)}."
    return Study(person, retests, Twins(families, covariates), note)


def _retest_pairs(scans: pd.DataFrame) -> Integers:
    """Each person's first scan, and the first of their next session or else their second."""
    pairs, sessions = [], scans["session_id"].fillna("").to_numpy()
    for first, *others in scans.groupby("participant_id", sort=False).indices.values():
        later = [scan for scan in others if sessions[scan] != sessions[first]]
        pairs += [(first, second) for second in (later or others)[:1]]
    return np.array(pairs, int).reshape(-1, 2)


def run_statistics(
    measurements: Measurements,
    study: Study,
    settings: GroupSettings,
    folder: Path,
    made_by: Provenance,
) -> Statistics:
    """Write the tables that the study allows, and remove older ones that it does not."""
    sites = measurements.sites[["path", "point"]]
    values = {metric: measurements.values[metric] for metric in settings.metrics}
    outcomes = {
        "heritability": _heritability(sites, values, study, settings.twin_model),
        "reliability": _reliability(sites, values, study),
    }
    for name, outcome in outcomes.items():
        log.info("%s", outcome.note)
        if outcome.table is None:
            remove_with_sidecar(folder / f"{name}.tsv")
        else:
            write_table(folder / f"{name}.tsv", outcome.table, made_by)
    return Statistics(**outcomes)


def _heritability(
    sites: pd.DataFrame, values: dict[str, Floats], study: Study, twin_model: str
) -> Outcome:
    if study.twins is None:
        return Outcome(None, study.twin_note)
    tables = []
    for metric, matrix in values.items():
        # A person enters once, with the mean of their scans.
        people = pd.DataFrame(matrix).groupby(study.person).mean().to_numpy()
        fits = fit_twin_models(people, study.twins.covariates, study.twins.families)
        tables.append(_labelled(metric, sites.iloc[fits.pop("site")], fits))
    table = pd.concat(tables, ignore_index=True)

    keeps_c = table["p_c"] < KEEP_C_BELOW if twin_model == "auto" else twin_model == "ACE"
    selected = (table["model"] == np.where(keeps_c, "ACE", "AE")) & table["a2"].notna()
    table.insert(4, "selected", selected)
    table["q_path"] = _q_within(table, ["metric", "model", "path"])
    table["q_global"] = _q_within(table, ["metric", "model"])
    return Outcome(table, study.twin_note)


def _reliability(sites: pd.DataFrame, values: dict[str, Floats], study: Study) -> Outcome:
    pairs = study.retests
    if len(pairs) < FEWEST_PEOPLE:
        why = f"it needs {FEWEST_PEOPLE} people with repeat scans, and the cohort has {len(pairs)}"
        return Outcome(None, f"There is no reliability: {why}.")
    table = pd.concat(
        [
            _labelled(name, sites, retest_reliability(*matrix[pairs.T]))
            for name, matrix in values.items()
        ],
        ignore_index=True,
    )
    table["q_global"] = _q_within(table, ["metric"])
    return Outcome(table, f"Reliability compares two scans each of {len(pairs)} people.")


def _labelled(metric: str, sites: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([sites.reset_index(drop=True), results], axis=1)
    table.insert(0, "metric", metric)
    return table


def _q_within(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    return table.groupby(keys)["p"].transform(false_discovery_q)
