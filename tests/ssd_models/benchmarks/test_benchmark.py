import numpy as np
import pytest

from ssd_models import InputError, generate, read_instance
from ssd_models.benchmarks.generators import FAMILIES
from ssd_models.enumeration import solve_enumerate

HOLMBERG = "2 4\n50 100\n50 80\n2. 4. 5. 1.\n2 8 15 7\n8 20 30 9\n"
ORLIB = "2 4\ncapacity 100\ncapacity 80\n2\n2 8\n4\n8 20\n5\n15 30\n1\n7 9\n"


def read(tmp_path, content, **options):
    (tmp_path / "p").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_instance(tmp_path / "p", **options)


@pytest.mark.parametrize(
    "content",
    [
        HOLMBERG,
        ORLIB,
        HOLMBERG.replace("\n", "\r\n") + "\0\0\0 7. 8.\r\n 9.",
        HOLMBERG + "end of data 1999\n",
        HOLMBERG + "\x1a",
        ("\n" + ORLIB).encode("utf-16"),
        ORLIB.encode("utf-8-sig"),
        "2 4\n50 100\n50 80\n2 2 8\n4 8 20\n5 15 30\n1 7 9\n",
    ],
)
def test_both_layouts_as_they_are_saved(tmp_path, content):
    instance = read(tmp_path, content, seed=5, fixed_cost_scale=10)
    random = np.random.RandomState(5)
    assert instance.access_cost.tolist() == [[1, 2, 3, 7], [4, 5, 6, 9]]
    assert instance.fixed_cost.tolist() == [1000, 800]
    assert instance.service_cost.tolist() == random.uniform(1, 5, 2).tolist()
    assert instance.waiting_cost.tolist() == random.uniform(50, 300, 2).tolist()


def test_the_curve_sets_the_capacity_cost(tmp_path):
    for curve, c in (("linear", 1), ("sqrt", 10), ("fractional", 100)):
        assert read(tmp_path, HOLMBERG, curve=curve).capacity_cost[0] == c
    assert not read(tmp_path, HOLMBERG, classical=True).waiting_cost.any()


def test_demands_on_their_own_lines_settle_a_layout_that_fits_both(tmp_path):
    text = "2 3\n50 100\n50 80\n2\n2 8\n4\n8 20\n5\n15 30\n"
    assert read(tmp_path, text).demand.tolist() == [2, 4, 5]


@pytest.mark.parametrize(
    "body", ["2 4 5 2 8 15 8 20 30", "2 4 5\n2 8 15\n8 20 30", "2\n4\n5\n2\n8\n15\n8\n20\n30"]
)
def test_an_unclear_layout_is_refused(tmp_path, body):
    text = f"2 3\n50 100\n50 80\n{body}\n"
    with pytest.raises(InputError, match="--format"):
        read(tmp_path, text)
    assert read(tmp_path, text, format="holmberg").demand.tolist() == [2, 4, 5]
    assert read(tmp_path, text, format="orlib").demand.tolist() == [2, 2, 8]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HOLMBERG[:-10], "p: line 5: the file is truncated"),
        (HOLMBERG.replace("15", "-15"), "p: line 5: '-15' is negative"),
        (HOLMBERG.replace("15", "nan"), "line 5: 'nan' is not finite"),
        (HOLMBERG.replace("15", "1x5"), "line 5: expected a number"),
        (HOLMBERG + "1 2 3\n", "line 7: more numbers"),
        ("1000000000 1000000000\n1 1\n", "number of sites must be at most"),
        ("900000 900000\n1 1\n", "past the limit"),
        ("", "empty"),
        ("hello world\n", "line 1"),
    ],
)
def test_bad_files_name_the_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_every_real_file_is_detected(data):
    files = sorted(data.glob("*/*"))
    assert files
    for path in files:
        layout = {"mstar": "orlib", "sssd": "json"}.get(path.parent.name, path.parent.name)
        assert read_instance(path) == read_instance(path, format=layout)


@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("rows.txt", {}, 530),
        ("customers-first.txt", {}, 378),
        ("customers-first.txt", {"capacitated": True}, 520),
        ("ufllib.txt", {}, 378),
        ("pmed.txt", {}, 50),
        ("points.tsp", {"max_sites": 2, "rounding": "down"}, 22),
    ],
)
def test_each_layout_gives_its_optimum(inputs, name, options, optimum):
    instance = read_instance(inputs / "layouts" / name, classical=True, **options)
    assert solve_enumerate(instance).objective == pytest.approx(optimum)


def records(layout, capacity, fixed, demand, cost):
    sites, customers = cost.shape
    pairs = list(zip(capacity, fixed, strict=True))
    return {
        "holmberg": [(sites, customers), *pairs, demand, *cost],
        "orlib": [(sites, customers), *pairs, *np.column_stack([demand, cost.T])],
        "delmaire": [(customers, sites), *cost.T, demand, fixed, capacity],
        "rows": [(sites, customers), capacity, fixed, demand, *cost.T],
        "plc": [(sites, customers), demand, capacity, fixed, *(cost / demand)],
        "ufllib": [(sites, customers, 0), *np.column_stack([np.arange(sites) + 1, fixed, cost])],
    }[layout]


@pytest.mark.parametrize("layout", ["holmberg", "orlib", "delmaire", "rows", "plc", "ufllib"])
def test_any_line_breaks_give_the_right_instance_or_a_refusal(tmp_path, layout):
    random, taken = np.random.RandomState(len(layout)), 0
    for _ in range(300):
        sites, customers = random.randint(1, 13, 2)
        capacity, fixed = random.randint(1, 99, (2, sites))
        demand, cost = random.randint(1, 99, customers), random.randint(1, 99, (sites, customers))
        head, *rest = records(layout, capacity, fixed, demand, cost)
        if random.rand() < 0.25:  # one stream of numbers, with no regard to the records
            rest = [np.concatenate(rest)]
        width = random.choice([1, 2, 3, 5, 7, 10, 999, 999])
        lines = [head, *(r[n : n + width] for r in rest for n in range(0, len(r), width))]
        text = random.choice(["\n", "\r\n", "\r", "\n\n"]).join(
            " ".join(map(str, x)) for x in lines
        )
        stated = read(tmp_path, text, format=layout, classical=True)
        assert stated.access_cost * stated.demand == pytest.approx(cost)
        assert stated.fixed_cost.tolist() == fixed.tolist()
        try:
            found = read(tmp_path, text, classical=True)
        except InputError as error:
            found = "--format" in str(error) and stated
        else:
            taken += 1
        assert found == stated, text
    assert taken > 50


@pytest.mark.parametrize("family", FAMILIES)
def test_one_fixed_cost_for_a_whole_family(family):
    assert generate(family, 2, 3, fixed_cost=7).fixed_cost.tolist() == [7, 7]


def test_towns_keeps_its_numbers():
    towns = generate("towns", 100, 1000, 2, max_capacity=32)
    figures = towns.demand.sum(), towns.site_coordinates["x"].sum(), towns.access_matrix().mean()
    assert figures == pytest.approx((662.90499, 3443.57552, 89.74927))
    assert generate("towns", 5, 2, fixed_cost_scale=2).fixed_cost.tolist() == [500] * 5


@pytest.mark.parametrize("sizes", ["2 3", "3 2"])
def test_plc_costs_are_per_unit_of_demand(tmp_path, sizes):
    (path := tmp_path / "i.plc").write_text(f"{sizes}\n\n2 4 5\n50 60\n100 80 .1 .2 .3\n4 5 6\n")
    instance = read_instance(path, capacitated=True)
    assert instance.access_cost.tolist() == [[0.1, 0.2, 0.3], [4, 5, 6]]
    assert instance.demand.tolist() == [2, 4, 5]
    assert (instance.max_capacity.tolist(), instance.fixed_cost.tolist()) == ([50, 60], [100, 80])


CPMP = "5\t2\t\r\n0 0 10 .5\r\n0 0 10 6\r\n-3 4 10 6\r\n10 0 10 3\r\n11 1 10 2\r\n"
COURSERA = "2 3\n5 8 0 0\n7 8 6 8\n5 3 4\n3 0 -1\n4 6 9\n"


@pytest.mark.parametrize(
    ("text", "layout", "options", "optimum"),
    [
        (CPMP, "cpmp", {}, 5 + 2**0.5),
        (CPMP, "cpmp", {"rounding": "down"}, 6),
        # The two customers of 6 need a site each, and neither has room for both of the others.
        (CPMP, "cpmp", {"capacitated": True}, 10 + 205**0.5),
        (COURSERA, "coursera", {}, 12 + 5 + 1 + 1),
        (COURSERA, "coursera", {"max_sites": 1}, 5 + 5 + 1 + 117**0.5),
    ],
)
def test_a_point_costs_its_distance_whatever_its_demand(tmp_path, text, layout, options, optimum):
    instance = read(tmp_path, text, classical=True, **options)
    assert instance == read(tmp_path, text, classical=True, format=layout, **options)
    assert isinstance(instance.access_cost, np.ndarray) == ("rounding" in options)
    assert solve_enumerate(instance).objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        (CPMP[:-11], "cpmp", "line 5: the file is truncated"),
        (CPMP[:-4], "cpmp", "line 6: expected x, y, capacity, demand"),
        (CPMP + "1 1 1 1", "cpmp", "line 7: more lines"),
        (CPMP.replace("10 3", "10 0"), "cpmp", "customer 'C4'.*demand must be positive"),
        (COURSERA.replace("3 0 -1", "-3 0 1"), "coursera", "line 5: '-3' is negative"),
    ],
)
def test_bad_files_of_points(tmp_path, text, layout, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, format=layout)


def test_a_file_s_whole_costs_stay_whole_per_customer(tmp_path):
    plain, each = (read(tmp_path, HOLMBERG, access_per=per) for per in ("demand", "customer"))
    assert each.access_matrix() == pytest.approx(plain.access_matrix())


@pytest.mark.parametrize(("kind", "distance"), [("ATT", 16), ("MAN_2D", 70), ("MAX_2D", 40)])
def test_max_distance_is_on_a_tsplib_file_s_own_distances(tmp_path, kind, distance):
    text = f"DIMENSION: 2\nEDGE_WEIGHT_TYPE: {kind}\nNODE_COORD_SECTION\n1 0 0\n2 30 40\n"
    assert read(tmp_path, text, max_distance=distance).access(0, 1) == distance
    assert read(tmp_path, text, max_distance=distance - 1).access(0, 1) == np.inf
