import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data. Without it a test skips, unless HEATFIELD_NO_SKIPS makes that a failure."""
    folder = os.environ.get("HEATFIELD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set HEATFIELD_DATA to the folder of real data")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("HEATFIELD_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, but HEATFIELD_NO_SKIPS is set: {report.longrepr[-1]}"
    return report
