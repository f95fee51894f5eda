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
    import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit reaches it)
    from threadpoolctl import threadpool_limits

    matplotlib.use("agg")
    threadpool_limits(1)  # the test processes share the cores, and BLAS's threads would wait for each other
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["QCORE_CACHE"] = folder.name
