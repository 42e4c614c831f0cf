import os

import pytest

# Small matrices gain nothing from threads, and test workers would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption(
        "--require-checkers",
        action="store_true",
        help="fail, instead of skipping, a test whose outside checker is not installed",
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _unskipped((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _unskipped((yield), collector.config)


def _unskipped(report, config):
    if report.skipped and config.getoption("--require-checkers"):
        reason = str(report.longrepr)
        if "could not import" in reason or "not installed" in reason:
            report.outcome, report.longrepr = "failed", reason
    return report
