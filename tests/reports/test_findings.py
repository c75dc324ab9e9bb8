import numpy as np
import pandas as pd

from bidsapp import GroupSettings
from bidsapp.reports.charts import chart
from bidsapp.reports.group import findings
from bidsapp.results import Measurements
from bidsapp.stats.families import Families
from bidsapp.workflows.statistics import Study, Twins, design_study, run_statistics


def test_a_shared_environment_is_reported_as_familial_and_not_as_heritable(tmp_path):
    rng, person = np.random.default_rng(0), np.arange(240)
    family = person // 2
    families = Families(family, family, np.where(family < 60, family, -person))
    fa = np.sqrt(0.3) * rng.normal(size=(120, 200))[family] + np.sqrt(0.7) * rng.normal(
        size=(240, 200)
    )
    statistics = run_statistics(
        Measurements(pd.DataFrame({"path": "FX", "point": range(200)}), {"fa": fa}),
        Study(person, np.empty((0, 2), int), Twins(families, np.empty((240, 0))), ""),
        GroupSettings(bids_dir=tmp_path / "in", output_dir=tmp_path, metrics=("fa",)),
        tmp_path,
        {},
    )
    (summary,) = findings(statistics)["heritability"]
    assert summary["familial"] > 150
    assert summary["significant"] <= 2


def test_a_retest_is_another_session_where_there_is_one(tmp_path):
    scans = pd.DataFrame(
        {"participant_id": list("aaabbc"), "session_id": ["1", "1", "2", None, None, "1"]}
    )
    study = design_study(scans, None, GroupSettings(bids_dir=tmp_path / "in", output_dir=tmp_path))
    assert study.retests.tolist() == [[0, 2], [3, 4]]


def test_a_missing_value_leaves_a_gap_in_a_chart():
    drawn = chart(np.array([0, 1, np.nan, 0.5, 0.5]), (0, 1))
    assert drawn.line == "M0.0,56.0 40.0,0.0M120.0,28.0 160.0,28.0"
