import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def chromium():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.fail("these tests need Chromium: put it on PATH, or name it in CHROMIUM")
    return program


@pytest.fixture(scope="session")
def browser(chromium):
    # Chromium refuses to start its sandbox as root.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, chromium_sandbox=not is_root)


@pytest.fixture
def visit(browser):
    """Open a folder's report. An error, a dialog or a request of any kind fails the test."""
    contexts, faults = [], []

    def open_report(folder, **device):
        device = {"viewport": {"width": 1200, "height": 900}} | device
        contexts.append(browser.new_context(offline=True, **device))
        page, address = contexts[-1].new_page(), (folder / "report.html").as_uri()
        allowed = (address, "data:", "blob:")
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda x: x.type in ("error", "warning") and faults.append(x.text))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda x: x.url.startswith(allowed) or faults.append(x.url))
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert faults == []
