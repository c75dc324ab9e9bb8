import shutil

import numpy as np
import pandas as pd
import pytest

from bidsapp.errors import BadDataError, CannotWriteError, UsageError
from bidsapp.io.atlases import read_atlas
from bidsapp.io.files import writing
from bidsapp.io.participants import read_exclusions, read_participants
from bidsapp.io.tables import read_table, write_tsv
from bidsapp.resources import PACKAGED_ATLAS

HEADER = "participant_id family_id zygosity twin_pair age site\n"


@pytest.fixture
def participants(tmp_path):
    def write(rows):
        path = tmp_path / "participants.tsv"
        path.write_text((HEADER + "\n".join(rows)).replace(" ", "\t").replace("-", "n/a"))
        table = read_participants(path)
        return table, list(table.table["participant_id"])

    return write


@pytest.mark.parametrize(
    "content",
    [
        b"id\tage\n007\t20\n08\tn/a\n",
        b"\xef\xbb\xbfID,Age\r\n007,20\r\n\r\n08,NA\r\n",
        "id;age;\n 007 ; 20;\n08;;\n;;\n".encode("utf-16"),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, content):
    (tmp_path / "table").write_bytes(content)
    assert read_table(tmp_path / "table").to_dict("list") == {
        "id": ["007", "08"],
        "age": ["20", None],
    }


def test_missing_is_written_as_n_a(tmp_path):
    write_tsv(tmp_path / "t.tsv", pd.DataFrame({"a": [np.nan, 7.25e-4], "b": ["x", None]}))
    assert (tmp_path / "t.tsv").read_text() == "a\tb\nn/a\tx\n0.000725\tn/a\n"


def test_a_failed_write_leaves_the_old_file_and_no_debris(tmp_path):
    (tmp_path / "t").write_text("old")
    with pytest.raises(CannotWriteError, match="No space"), writing(tmp_path / "t") as partial:
        partial.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_families_with_siblings_singletons_and_two_sets_of_twins(participants):
    rows = ["a 1 MZ x 20 p", "b 1 mz x 20 p", "c 1 DZ y 22 p", "d 1 DZ y 22 p", "e 1 - - 25 p"]
    table, people = participants([*rows, "f - - - 30 p", "g - - - 31 p", "h 2 MZ - 40 p"])
    families = table.families(people)
    assert [pairs.tolist() for pairs in families.twin_pairs()] == [[[0, 1]], [[2, 3]]]
    structure = {kind: members.tolist() for kind, members in families.by_structure().items()}
    assert structure == {(1, 1, 1, 2): [[2, 3, 4, 0, 1]], (1,): [[5], [6], [7]]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a 1 1 - 20 p"], "zygosity '1' in line 2"),
        (["a - MZ - 20 p"], "no family_id in line 2"),
        (["a 1 MZ - 20 p", "b 1 DZ - 20 p"], "one zygosity"),
        ([f"{name} 1 MZ - 20 p" for name in "abcd"], "its own twin_pair"),
        ([f"p{n} 0 - - 20 p" for n in range(6)], "6 people in the family '0'"),
        (["a 1 MZ - 20 p", "a 1 MZ - 20 p"], "'sub-a' again in line 3"),
        (["a 1 MZ 1 20 p", "b 1 MZ 2 20 p"], "one twin_pair"),
        (["a F01 MZ - 20 p", "b f1 MZ - 20 p"], "both the family"),
        (['a 1 - - 20 "p', 'b 1 - - 20 p"'], "swallows several rows"),
        (["a 1 MZ - 20"], "5 cells in line 2"),
    ],
)
def test_an_ambiguous_pedigree_is_refused(participants, rows, message):
    with pytest.raises(BadDataError, match=message):
        table, people = participants(rows)
        table.families(people)


def test_covariates_are_numbers_or_levels_in_the_order_asked_for(participants):
    table, _ = participants(["a 1 - - 20 p", "b 2 - - - Q", "c 3 - - 22.5 q", "d 4 - - 23 -"])
    design = table.covariates(["Age", "site"], ["sub-c", "sub-a", "sub-b", "sub-d"])
    expected = [[22.5, 1, 0], [20, 0, 1], [np.nan, 1, 0], [23, np.nan, np.nan]]
    np.testing.assert_array_equal(design, expected)
    assert (
        table.describe("age", ["sub-a", "sub-b", "sub-c"])
        == "age (a number from 20 to 22.5; 1 missing)"
    )
    with pytest.raises(UsageError, match="no column 'height'"):
        table.covariates(["height"], ["sub-a"])


def test_a_typing_error_does_not_turn_age_into_a_category(participants):
    table, people = participants(["a 1 - - 20 p", "b 2 - - 2l p", "c 3 - - 22 p"])
    with pytest.raises(BadDataError, match="'2l' for age in line 3"):
        table.covariates(["age"], people)


def test_an_exclusion_list_takes_a_header_comments_and_bare_labels(tmp_path):
    (tmp_path / "x").write_text(
        "participant_id\treason\n# moved\n01\tmoved\n\nsub-02_run-1_dwi.nii\n"
    )
    assert read_exclusions(tmp_path / "x") == {"sub-01", "sub-02_run-1"}
    (tmp_path / "x").write_text("sub-04\tses-2")
    with pytest.raises(BadDataError, match="one name to a line"):
        read_exclusions(tmp_path / "x")


@pytest.fixture
def own_atlas(tmp_path):
    def with_paths(change):
        folder = shutil.copytree(PACKAGED_ATLAS, tmp_path / "atlas")
        paths = pd.read_csv(folder / "paths.tsv", sep="\t").query("name == 'CGC_L'")
        write_tsv(folder / "paths.tsv", change(paths))
        return read_atlas(folder)

    return with_paths


def test_a_path_given_only_by_its_ends_gets_a_guide_through_its_region(atlas, own_atlas):
    own = own_atlas(lambda paths: paths.drop(columns=["via", "hemisphere"]))
    (path,) = own.paths
    assert (own.labels.lookup(path.guide) == path.region.index).mean() > 0.95
    assert path.hemisphere == "L"
    assert own.checksum != atlas.checksum


def test_an_endpoint_on_the_wrong_side_is_refused(own_atlas):
    with pytest.raises(BadDataError, match="mm from CGC_L"):
        own_atlas(lambda paths: paths.assign(start_x=-paths["start_x"]))
