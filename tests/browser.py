"""A real browser for the page tests: an installed Chromium or Chrome, or else Playwright's own."""

import shutil

import pytest

#: The headless shell opens a page in a fifth of the processor time that the whole browser takes.
INSTALLED = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import Error, sync_playwright

    path = next(filter(None, map(shutil.which, INSTALLED)), None)
    with sync_playwright() as playwright:
        try:
            launched = playwright.chromium.launch(executable_path=path)
        except Error as error:
            cause = error.message.splitlines()[0]
            pytest.skip(f"page tests need Chromium, which `make test` could not install: {cause}")
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    context = browser.new_context()
    context.set_default_timeout(60_000)
    yield context.new_page()
    context.close()
