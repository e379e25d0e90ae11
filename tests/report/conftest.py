import shutil

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def browser():
    # Playwright's own build of Chromium may lack H.264.
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.skip("install Chromium to test the pages")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def open_page(browser):
    """Open a page from disk. The test fails if it logs an error or asks for more than files."""
    context = browser.new_context(offline=True)
    problems = []

    def open_page(path, width=1366):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", problems.append)
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("request", lambda asked: asked.url.startswith("http") and problems.append(asked))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not problems
