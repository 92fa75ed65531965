import pytest


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    """They are slow, and other tests draw them."""
    monkeypatch.setattr("recon.quality.report.figures.draw", lambda *_: [])
