"""The page as a reader sees it: on a phone, at a desk and on paper."""

import itertools

import numpy as np

import lagrangian
import validation
from ssd_models import evaluate, generate, read_assignment
from tests.validation.clinics import TABLES, clinics
from tests.validation.report.browser import measured
from validation import plots
from validation.plots.atlas import Atlas


def overlap(first, second):
    return all(first[n] < second[n + 2] and second[n] < first[n + 2] for n in (1, 2))


def test_no_label_overlaps_and_nothing_scrolls_sideways(tmp_path):
    staffed = clinics()
    today = read_assignment(TABLES / "today_sites.csv", instance=staffed)
    names = [f"{'Upper ' * (n % 3)}Wickham {n}{'東京' * (n % 7 == 0)}" for n in range(200)]
    many = generate("towns", 200, 600, site_ids=["W" * 70, *names[1:]], status="open")
    nearest = many.access(np.arange(200)[:, None], np.arange(600)).argmin(axis=0)
    reports = {
        "clinics": validation.compare(staffed, ["lagrangian"], 0.2, today=today).as_plan(),
        "many": validation.verify(many, evaluate(many, nearest)),
    }
    for name, report in reports.items():
        report.write_html(tmp_path / f"{name}.html")
    for place, found in measured([tmp_path / f"{name}.html" for name in reports]).items():
        assert found["spills"] == [], place
        assert len(found["maps"]) > 1
        for drawn in found["maps"]:
            pairs = itertools.combinations(drawn["labels"], 2)
            assert [(a[0], b[0]) for a, b in pairs if overlap(a, b)] == [], place
            corners = np.array([label[1:] for label in drawn["labels"]]).reshape(-1, 2)
            assert ((drawn["frame"][:2] <= corners) & (corners <= drawn["frame"][2:])).all(), place
        if place[0] == "clinics":
            shown = {label[0] for drawn in found["maps"] for label in drawn["labels"]}
            assert shown >= {s for r in reports["clinics"].results.values() for s in r.open_sites}


def test_a_site_keeps_its_colour():
    instance = generate("plane", 12, 200)
    designs = [lagrangian.solve(instance.replace(max_sites=n)) for n in (3, 6)]
    designs = [evaluate(instance, result.assignment) for result in designs]
    colours = []
    for design, other in (designs, designs[::-1]):
        marks = plots.plot_map(instance, design, beside=other).collections[-1]
        places = map(tuple, marks.get_offsets().tolist())
        colours.append(dict(zip(places, marks.get_facecolors().tolist(), strict=True)))
    shared = colours[0].keys() & colours[1].keys()
    assert shared
    assert all(colours[0][place] == colours[1][place] for place in shared)
    assert len({tuple(colour) for colour in colours[1].values()}) == len(designs[1].sites)


def test_a_crowded_city_gets_a_close_up():
    instance = clinics().replace(status="open", routing="free", max_capacity=None)
    atlas = Atlas(instance, [lagrangian.solve(instance, 0.5)])
    [window] = atlas.close_ups()
    inside = np.array(instance.site_ids)[window.holds(atlas.sites)]
    assert list(inside) == [name for name in instance.site_ids if name.startswith("Aldbury")]
