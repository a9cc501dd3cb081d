import html.parser

import pytest
from matplotlib import cbook

import validation
from ssd_models import InputError, generate, read_instance
from tests.validation.report.browser import loaded
from validation import plots
from validation.plots.style import render

IMAGES = ("data:image/png;base64,iVBOR", "data:image/svg+xml;base64,")
NAMES = ["<script>document.title='owned'</script>", "=1+1", "[bold]", r"$x$ \frac{ &amp;"]


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def report():
    instance = read_instance("example:small").replace(site_ids=NAMES, status="open", name="<b>$$")
    return validation.compare(instance, {"$a_$": "lagrangian", "<i>": "oa"})


def test_the_page_in_a_browser(report, tmp_path):
    report.write_html(tmp_path / "r.html")
    page = Page(loaded(tmp_path / "r.html"))
    assert {report.headline, str(report.instance), *NAMES, *report.results} <= set(page.texts)
    assert f"{report.results['$a_$'].objective:,.2f}" in page.texts
    assert not {"script", "link", "b", "i"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 5
    assert all(source.startswith(IMAGES) for source in sources)


def test_names_stay_text_in_plots_and_notebooks(report):
    result = report.results["$a_$"]
    texts = [text.get_text() for text in plots.plot_map(report.instance, result).texts]
    texts += [text.get_text() for text in plots.plot_costs(report.results).get_yticklabels()]
    assert not any(map(cbook.is_math_text, texts))
    assert {*NAMES, "$a_$"} <= {text.replace(r"\$", "$") for text in texts}
    assert set(NAMES) <= set(Page(result._repr_html_()).texts)
    assert "<i>" in Page(report._repr_html_()).texts


def test_plots_show_the_numbers(report):
    result = report.results["<i>"]
    bars = plots.plot_costs(result).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(list(result.costs.values()))
    cost, bound = plots.plot_bounds(result).lines
    assert (cost.get_ydata()[-1], bound.get_ydata()[-1]) == (result.objective, result.lower_bound)
    error = plots.plot_linearization("sqrt", 1, 100, 0.05).child_axes[0].lines[0].get_ydata()
    assert error.max() == pytest.approx(0.05)
    span = plots.plot_methods(result).lines[0].get_xdata()
    assert span.tolist() == pytest.approx([-100 * result.gap, 0], abs=1e-6)
    with pytest.raises(InputError, match="coordinates"):
        render(lambda ax: plots.plot_map(generate("holmberg", 2, 2), result, ax))


def test_the_page_stays_small_at_100_000_customers(tmp_path):
    report = validation.compare(generate("plane", 100, 100_000), gap=1e-3)
    report.write_html(tmp_path / "r.html")
    assert report.passed
    assert (tmp_path / "r.html").stat().st_size < 3e6


@pytest.mark.parametrize("changes", [{"unserved_cost": 0}, {"demand": 0}, {"unserved_cost": 12}])
def test_pages_of_odd_designs(tmp_path, small, changes):
    report = validation.compare(small.replace(**changes), ["lagrangian", "milp", lambda i: {}])
    report.write_html(tmp_path / "r.html")
    assert report.headline in Page((tmp_path / "r.html").read_text(encoding="utf-8")).texts


def test_the_curve_changes_the_clinics():
    root, line = (read_instance("example:clinics", curve=curve) for curve in ("sqrt", "linear"))
    assert len(validation.solve(root).sites) + 3 < len(validation.solve(line).sites)
