"""Units in headers: a table is read as it is meant, or refused by its unit."""

import numpy as np
import pytest

from ssd_models import InputError, read_instance, write_instance
from tests.ssd_models.io.reading import heard, least, saved

# Each spelling with what it is worth: in euros, in single items, and in hours.
MONEY = {
    1: ["EUR", "€", "euros", "in Euro", "EUR, 2024 prices"],
    1e3: ["kEUR", "k€", "TEUR", "T€", "€000", "€'000", "EUR 000s", "EUR x1000", "EUR × 1,000",
          "thousands of euros", "Tsd. EUR", "€K", "10^3 EUR", "10³ €", "thousands", "mille EUR"],
    1e6: ["MEUR", "€m", "€M", "Mio. €", "EUR millions", "€ MM", "1e6 EUR", "EUR 1,000,000"],
    1e9: ["€bn", "billion EUR", "Mrd. EUR"],
    1e5: ["lakh EUR"],
    0.01: ["euro cents", "ct"],
    0.9: ["USD", "$", "US$"],
}  # fmt: skip
ITEMS = {
    1: ["units", "Units", "no. of units"],
    1e3: ["kUnits", "k units", "'000 units", "thousand units", "000s", "x1000", "1,000 units"],
    1e6: ["M units", "million units", "mn"],
    12: ["dozens", "douzaines"],
    40: ["pallets"],
}
PERIODS = {
    1: ["per hour", "/h", "/ hr", "hourly", "per 60 min", "h^-1", "an hour", "pro Stunde"],
    0.5: ["per 30 min", "/30min", "per half hour", "half-hourly", "per 0.5 h", "per 1/2 hour"],
    8: ["per 8 hours", "per shift", "/8h", "8-hourly", "per working day"],
    24: ["per day", "daily", "/d", "per 24 h", "täglich"],
    336: ["per 2 weeks", "per fortnight", "biweekly"],
    8760: ["p.a.", "per year", "/yr", "per annum", "annual", "per 12 months"],
}
BRACKETS = ["{} ({})", "{} [{}]", "{}({})"]


def written(random, folder):
    """One instance, each of whose columns has a unit of its own. Returns the headers with units."""
    headers = []

    def draw(units):
        worth = 1 if random.rand() < 0.9 else random.choice(list(units))
        return worth, random.choice(units[worth])

    def column(name, values, top, per=None):
        (worth, text), (span, period) = draw(top), draw(per) if per else (1, "")
        if per is ITEMS:
            period = "per " + period
        headers.append(random.choice(BRACKETS).format(name, f"{text} {period}".strip()))
        return [f'"{headers[-1]}"', *(repr(float(v * span / worth)) for v in values)]

    def table(*columns):
        return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))

    fixed = column("Fixed cost", [900, 700], MONEY, PERIODS)
    most = column("max_capacity", [50, 40], ITEMS, PERIODS)
    demand = column("Demand", [30, 25], ITEMS, PERIODS)
    cost = column("cost", [1, 7, 9, 2], MONEY, ITEMS)
    saved(
        folder,
        sites=table(["id", "A", "B"], fixed, most),
        customers=table(["id", "P", "Q"], demand),
        access=table(["site", *"AABB"], ["customer", *"PQPQ"], cost),
    )
    return headers


@pytest.mark.parametrize("block", range(4))
def test_random_units_give_the_clean_result_or_an_error_that_names_one(tmp_path, block):
    random, outcomes = np.random.RandomState(block), []
    for _ in range(60):
        headers = written(random, tmp_path)
        try:
            instance, _ = heard(tmp_path)
        except InputError as error:
            outcomes.append(sum(repr(header) in str(error) for header in headers))
            continue
        # Where all columns share a multiplier, the result is in that unit.
        money, flow = 900 / instance.fixed_cost[0], 30 / instance.demand[0]
        assert instance.max_capacity * flow == pytest.approx([50, 40]), headers
        assert instance.access_cost[0, 0] * money / flow == pytest.approx(1), headers
        assert money != 1 or least(instance) == 1680, headers
        outcomes.append(None)
    assert outcomes.count(None) > 5
    assert min(count for count in outcomes if count is not None) >= 1


def read(folder, fixed="", most="", demand="", cost="cost", **options):
    sites = f'id,"fixed_cost {fixed}","max_capacity {most}"\nA,9,50\n'
    access = f'site,customer,"{cost}"\nA,P,1\n'
    saved(folder, sites=sites, customers=f'id,"demand {demand}"\nP,3\n', access=access)
    return heard(folder, **options)[1]


@pytest.mark.parametrize(
    "units",
    [
        {"fixed": "($000)", "cost": "cost (k$)"},
        {"fixed": "(TEUR p.a.)", "cost": "cost (thousand euros per unit)", "demand": "(t/yr)"},
        {"demand": "(calls per shift)", "most": "(per shift)"},
        {"demand": "(calls/30 min)", "most": "(calls per half hour)"},
        {
            "demand": "(visits a day)",
            "most": "(patients per 24 h)",
            "fixed": "(£ per site per day)",
        },
        {"demand": "(widgets/day)", "most": "(widgets per day)", "cost": "cost ($ per widget)"},
        {"demand": "(2024 forecast)", "fixed": "(estimated, EUR/year)", "most": "(optional)"},
        {"demand": "(λ)", "fixed": "(f)", "cost": "cost (€)"},
        {"demand": "(kWh/day)", "most": "(kWh per day)", "cost": "cost (EUR/kWh)"},
        {"demand": "(tonnes)", "most": "(t)", "cost": "distance (km)"},
        {"demand": "(m3/day)", "most": "(m3 per day)"},
        {"demand": "(30 min)", "most": "(per half hour)"},
        {"demand": "(anything at all)"},
    ],
)
def test_units_that_agree_pass_with_no_word(tmp_path, units):
    assert read(tmp_path, **units) == ""


@pytest.mark.parametrize(
    "units",
    [
        {"fixed": "($000)"},
        {"demand": "(thousands)"},
        {"demand": "(tonnes)", "most": "(kg)"},
        {"demand": "(tonnes)", "cost": "cost ($/kg)"},
        {"demand": "(units)", "cost": "cost ($ per 100 units)"},
        {"demand": "(15 min)", "most": "(per hour)"},
        {"demand": "(per 1000 people per year)", "fixed": "(per year)"},
        {"fixed": "(EUR per m2 per year)", "demand": "(per year)"},
        {"fixed": "(grand)", "cost": "cost ($)"},
        {"fixed": "(jährlich)", "demand": "(per day)"},
        {"cost": "cost_k", "columns": ["access.cost=cost_k"]},
    ],
)
def test_units_that_may_not_agree_are_refused(tmp_path, units):
    with pytest.raises(InputError, match=r"units of some columns disagree|cannot be per"):
        read(tmp_path, **units)


def test_a_multiplier_beside_what_has_no_header(tmp_path):
    scaled = {"fixed": "($000)", "cost": "cost ($000)"}
    with pytest.raises(InputError, match=r"holds for service_cost too.*--money-unit '1,000 USD'"):
        read(tmp_path, **scaled, service_cost=2)
    assert heard(tmp_path, service_cost="$2")[0].service_cost.tolist() == [0.002]
    named = heard(tmp_path, service_cost=2, units={"money": "1,000 USD"})[0]
    assert named.service_cost.tolist() == [2]
    write_instance(named, tmp_path / "saved.xlsx")
    assert read_instance(tmp_path / "saved.xlsx").to_dict() == named.to_dict()
    with pytest.raises(InputError, match="holds for 'distance'"):
        read(tmp_path, fixed="($000)", cost="distance")


@pytest.mark.parametrize(("rate", "unit", "expected"), [("32/8h", "hour", 4), ("4/h", "8h", 32)])
def test_a_day_has_no_known_hours(tmp_path, rate, unit, expected):
    def server_rate(rate, unit):
        read(tmp_path, demand="(per hour)" if unit == "hour" else "(per day)")
        return heard(tmp_path, server_rate=rate, units={"time": unit})[0].server_rate[0]

    with pytest.raises(InputError, match="opening hours of a day or a week are not known"):
        server_rate(rate.replace("8h", "day"), unit.replace("8h", "day"))
    assert server_rate(rate, unit) == expected


@pytest.mark.parametrize("unit", ["$000", "kEUR", "'000", "thousands"])
def test_a_multiplier_in_a_row_of_units_or_a_corner(tmp_path, unit):
    tables = {"sites": f"id,fixed_cost\n,{unit}\nA,9\n", "customers": "id,demand\nP,3\n"}
    with pytest.raises(InputError, match=r"disagree.*corner cell"):
        heard(saved(tmp_path, **tables, access="site,P\nA,1\n"))
    assert heard(saved(tmp_path, access=f"site ({unit}),P\nA,1\n"))[0].site_ids == ("A",)


def test_a_tariff_is_held_to_the_unit_of_its_matrix(tmp_path):
    saved(tmp_path, settings="setting,value\nper_distance (EUR/km),2\n")
    assert read(tmp_path, cost="distance (km)") == ""
    with pytest.raises(InputError, match="disagree"):
        read(tmp_path, cost="distance (mi)")
    with pytest.raises(InputError, match="several that could be"):
        heard(saved(tmp_path, access="site,customer,cost,km\nA,P,1,2\n"))


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "n/a", "$10k", "10/day", "1 hour", "TBD", "-", "3 min"]
)
def test_a_mistyped_first_row_is_no_row_of_units(tmp_path, cell):
    saved(
        tmp_path,
        sites="id,fixed_cost,x,y\nA,1,0,0",
        customers=f"id,demand,wkt\nP,{cell},POINT (1 2)\nQ,1,POINT (1 2)",
    )
    with pytest.raises(InputError, match=r"row 2, column 'demand'.*not a number"):
        heard(tmp_path)


def test_currency_signs_in_cells_and_a_header_of_several_lines(tmp_path):
    saved(tmp_path, customers="id,demand\nP,3\n", access="site,P\nA,$1\n")
    with pytest.raises(InputError, match=r"by the € .*sites\.csv.*by the \$ .*access\.csv"):
        heard(saved(tmp_path, sites="id,fixed_cost\nA,€9\n"))
    with pytest.raises(InputError, match="money is by the 1,000 USD"):
        heard(saved(tmp_path, sites='id,"Fixed cost\n(USD\nthousands)"\nA,9\n'))
    saved(tmp_path, sites='id,"Yearly\nrent"\nA,$9\n')
    assert heard(tmp_path, columns=["sites.fixed_cost=Yearly\\nrent"])[0].fixed_cost[0] == 9
