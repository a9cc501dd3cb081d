"""Most of a small study's time goes to starting a process and to rendering plots."""

import pickle

import pytest
from matplotlib.figure import Figure

from validation.study import documents, executors, worker


@pytest.fixture(autouse=True)
def _plots_are_drawn_but_not_rendered(request, monkeypatch):
    def draw_only(draw, *forms):
        draw(Figure().subplots())
        return dict.fromkeys(forms, b"")

    if "rendered" not in request.fixturenames:
        monkeypatch.setattr(documents, "render", draw_only)


@pytest.fixture
def rendered():
    """A test that asks for this gets real pictures."""


@pytest.fixture
def in_process(monkeypatch):
    """Does the runs in the test's own process. For methods that neither hang nor crash."""

    def run(study, task, timeout, first):
        parts = worker.perform(pickle.loads(task))
        return {key: value for part in parts for key, value in part.items() if key != "done"}

    monkeypatch.setattr(executors, "run_isolated", run)
