"""What the terminal shows, in 80 columns."""

import re

import numpy as np
from rich.cells import cell_len

from ssd_models import write_instance
from ssd_models.problem.fields import FIELDS
from tests.validation.clinics import clinics
from validation.cli.terminal import lines_of
from validation.report.parts import Table


def test_any_table_fits_with_no_name_or_number_broken():
    random = np.random.RandomState(0)
    for _ in range(200):
        count = random.randint(1, 14)
        header = ["site", *(f"figure {n} (per hour)" for n in range(count)), "remark"]
        rows = [
            [
                f"{'東京 ' * random.randint(4)}Upper Wickham {n}",
                *(f"{10 ** random.uniform(0, 11):,.2f}" for _ in range(count)),
                "a word " * random.randint(30),
            ]
            for n in range(3)
        ]
        lines = list(lines_of(Table("", header, rows, (0, count + 1)), 80))
        assert max(map(cell_len, lines)) <= 80
        for name, *figures, _ in rows:
            its_lines = " ".join(line for line in lines if line.startswith(name))
            assert set(figures) <= set(its_lines.split())
        assert " ".join(lines).split().count("word") == sum(r[-1].count("word") for r in rows)


def test_a_staffed_design_fits_and_has_its_waits_in_minutes(cli):
    write_instance(clinics(), "i.json")
    out = cli("solve", "i.json", "--gap", 0.2).out
    assert max(map(len, out.splitlines())) <= 80
    assert "Mean wait (min)" in out


def test_plain_location_shows_no_waits(cli):
    out = cli("solve", "example:small", "--classical").out.lower()
    assert not re.search("wait|utilization|serving|–", out)


def test_the_help_is_grouped_with_the_common_options_first(cli):
    out = cli("solve", "--help").out
    groups = re.split(r"^(\S.*):$", out, flags=re.M)[3:]
    assert groups[0] == "Common options"
    assert all(option in groups[1] for option in ("--sites", "--out", "--time-limit"))
    assert max(len(re.findall("^  -", group, re.M)) for group in groups) <= 16
    assert all(field.option in out for field in FIELDS.values() if field.numeric)
