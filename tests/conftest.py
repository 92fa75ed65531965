import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RECON_TEST_DATA")
    if not folder:
        pytest.skip("RECON_TEST_DATA does not name the folder of measured scans")
    return Path(folder).resolve()
