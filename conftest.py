"""Every test run, and every notebook kernel that it starts, begins with an empty cache and shows no progress bars."""

import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["QCORE_PROGRESS"] = "0"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def pytest_configure(config):
    import tempfile

    import matplotlib

    matplotlib.use("agg")
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["QCORE_CACHE"] = folder.name
