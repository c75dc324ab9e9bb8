"""The Python API, called as people write their scripts."""

import logging
import pickle
from pathlib import Path

import numpy as np
import pytest

import bidsapp
from benchmarks.cohorts import Relatives
from bidsapp.io.bids.dataset import find_scans

FOLDERS = {"bids_dir": "bids", "output_dir": "results"}


@pytest.mark.parametrize("label", ["12", "sub-12", 12, np.int64(12), ["12"], {"12"}, ("12", "12")])
def test_one_label_selects_one_subject_however_it_is_written(dataset, tmp_path, label):
    root = dataset(*(f"sub-{n}/dwi/sub-{n}_dwi.nii.gz" for n in (1, 2, 12)))
    settings = bidsapp.ParticipantSettings(
        bids_dir=str(root), output_dir=str(tmp_path / "out"), participant_label=label
    )
    assert [scan.name for scan in find_scans(settings)] == ["sub-12"]


def test_values_get_their_declared_types():
    written = bidsapp.GroupSettings(
        **FOLDERS,
        analyses="landmarks",
        metrics=["FA", "fa"],
        covariates="age at scan",
        phenotypes="~/people.csv",
        genotypes=b"study.bed",
        snps=Path("candidates.txt"),
        permutations=1e3,
        landmark_reach="4",
        clusters=np.int32(7),
        nprocs=None,
    )
    assert written == bidsapp.GroupSettings(
        bids_dir=Path("bids"),
        output_dir=Path("results"),
        analyses=("landmarks",),
        metrics=("fa",),
        covariates=("age at scan",),
        phenotypes=(Path.home() / "people.csv",),
        genotypes=Path("study.bed"),
        snps=("candidates.txt",),
        permutations=1000,
        landmark_reach=4.0,
        clusters=7,
    )
    assert (type(written.permutations), type(written.clusters)) == (int, int)
    assert pickle.loads(pickle.dumps(written)) == written
    assert bidsapp.SimulationSettings(bids_dir="x", a2=0.5, c2=[0.1, 0.1]).c2 == (0.1, 0.1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fibers": 2.5}, "--fibers is 2.5.\nGive a whole number"),
        ({"fibers": "many"}, "--fibers is 'many'"),
        ({"force": "false"}, "--force is 'false'.\nGive True or False"),
        ({"tracker": ["hough"]}, "Give text"),
        ({"participant_label": 1.5}, "--participant-label is 1.5"),
        ({"work_dir": 3}, "--work-dir is 3.\nGive a path"),
        ({"output_dir": None}, "--output-dir is None"),
    ],
)
def test_a_value_that_cannot_be_meant_is_refused_by_name(given, message):
    with pytest.raises(bidsapp.TractpathError, match=message):
        bidsapp.ParticipantSettings(**FOLDERS | given)


def test_curves_may_be_plain_lists():
    bend = [[0, 0, 0], [1, 0, 0], [1, 1, 0]]
    assert bidsapp.elastic_distance(bend, 3 * np.array(bend)) == pytest.approx(0, abs=1e-3)


def broken(*_):
    raise ZeroDivisionError("a planted fault")


def test_a_scans_traceback_is_in_the_log_that_its_error_names(
    dataset, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("bidsapp.workflows.participant.job.is_b0_only", broken)
    root, output = dataset("sub-1/dwi/sub-1_dwi.nii.gz"), tmp_path / "out"
    failures = bidsapp.run_participant(
        bidsapp.ParticipantSettings(bids_dir=root, output_dir=output)
    )
    assert f"The log under {output / 'logs'}" in failures["sub-1"]
    (log,) = output.glob("logs/*/tractpath.log")
    assert "in broken" in log.read_text()
    assert "Traceback" not in caplog.text
    assert logging.getLogger("bidsapp").level == logging.NOTSET


def test_so_is_that_of_a_run_that_stops(tmp_path, monkeypatch):
    monkeypatch.setattr("bidsapp.workflows.statistics.command.run_statistics", broken)
    cohort = Relatives.draw(0, 4, 0)
    profiles, people = map(str, cohort.write(tmp_path, cohort.traits(2, 0, 0), 2))
    settings = bidsapp.StatsSettings(profiles=profiles, participants=people, output_dir=tmp_path)
    with pytest.raises(ZeroDivisionError):
        bidsapp.run_stats(settings)
    (log,) = tmp_path.glob("logs/*/tractpath.log")
    assert "in broken" in log.read_text()
