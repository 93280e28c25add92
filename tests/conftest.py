"""Fixtures for the tests across processes."""

import os
import shutil

import pytest
from harness import ROOT, TARGET, Lab
from hosts import CannotMake
from playwright.sync_api import expect, sync_playwright


def pytest_addoption(parser):
    parser.addoption("--system", action="store_true", help="also run the slow tests of packages and other brokers")


def pytest_configure(config):
    config.addinivalue_line("markers", "system: runs only with --system")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("system") and not config.getoption("--system"):
            item.add_marker(pytest.mark.skip(reason="it runs only with tests/run --system"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except CannotMake as cause:
        pytest.skip(str(cause))


@pytest.fixture(scope="session")
def binaries(tmp_path_factory):
    """Copies, since the test of `cargo install` builds in the same target folder."""
    folder = tmp_path_factory.mktemp("bin")
    for name in ["plant", "agent"]:
        shutil.copy(TARGET / "debug" / name, folder)
    return folder


@pytest.fixture
def lab(tmp_path, binaries):
    shutil.copy(ROOT / "examples/two-stations.inp", tmp_path)
    with Lab(tmp_path, binaries) as lab:
        yield lab


@pytest.fixture
def shared():
    folder = ROOT.parent / "shared"
    if not folder.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared is missing")
    return folder


@pytest.fixture
def built_in():
    return (ROOT / "examples/two-stations.toml").read_text()


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        expect.set_options(timeout=30_000)
        yield page
        browser.close()
        assert errors == []
