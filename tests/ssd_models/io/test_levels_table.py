import pandas as pd
import pytest

from ssd_models import InputError, Instance, read_instance, write_instance

SHARED = ({"capacity": 40, "cost": 900}, {"capacity": 80})


@pytest.fixture
def folder(tmp_path, small):
    write_instance(small, tmp_path / "plan")
    return tmp_path / "plan"


def test_rows_with_no_site_are_for_sites_with_none_of_their_own(folder):
    (folder / "levels.csv").write_text("Site;Capacity;Cost\n;40;900\nSouth;7,5;1\n;80;\n")
    instance = read_instance(folder)
    levels = dict(zip(instance.site_ids, instance.levels, strict=True))
    assert levels.pop("South") == ({"capacity": 7.5, "cost": 1},)
    assert set(map(str, levels.values())) == {str(instance.levels[0])}
    assert instance.levels[0] == SHARED


def test_levels_as_text_a_file_or_a_frame(folder, tmp_path):
    (tmp_path / "sizes.csv").write_text("capacity,cost\n40,900\n80,\n")
    tables = [pd.read_csv(folder / f"{name}.csv") for name in ("sites", "customers")]
    for instance in (
        read_instance(folder, levels="40:900,80"),
        read_instance("example:small", levels=tmp_path / "sizes.csv"),
        Instance.from_frames(*tables, levels=pd.read_csv(tmp_path / "sizes.csv")),
    ):
        assert instance.levels == (SHARED,) * 4


def test_writing_over_a_folder_leaves_no_old_levels(folder, small):
    write_instance(small.replace(levels="40:900,80"), folder)
    write_instance(small, folder)
    assert read_instance(folder) == small


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,capacity\nSuoth,4\n", "row 2.*'Suoth' is not in the sites table"),
        ("capacity,cost\n4,1\n4,2\n", "row 3: the capacity 4 is listed twice"),
        ("capacity,cost\n,1\n", "row 2: capacity is missing"),
        ("capacity,cost\n4,-1\n", "row 2: cost must be at least 0"),
        ("capacity,rent\n4,1\n", "unknown column 'rent'"),
    ],
)
def test_a_bad_table_names_the_place(folder, text, message):
    (folder / "levels.csv").write_text(text)
    with pytest.raises(InputError, match=f"levels.csv: .*{message}"):
        read_instance(folder)
