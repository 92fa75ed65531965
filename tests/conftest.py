import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

gc.set_threshold(100_000)  # As the command does: the collector would keep searching the libraries.

# Kernels compile inside the first example, so no example is timed.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# Resolved now, because tests change folder.
REAL_DATA = os.environ.get("RECON_TEST_DATA") and Path(os.environ["RECON_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA:
        pytest.skip("RECON_TEST_DATA does not name the folder of measured scans")
    return REAL_DATA


@pytest.fixture
def no_figures(monkeypatch):
    """They are slow, and other tests draw them."""
    monkeypatch.setattr("recon.quality.report.figures.draw", lambda *_: [])
