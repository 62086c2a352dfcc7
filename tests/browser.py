"""A real browser for the page tests: an installed Chromium or Chrome, or else Playwright's own."""

import shutil
import threading

import pytest
from django.core.signals import request_finished, request_started

from tests.servers import wait_for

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
def no_request_left():
    """Ends once the live server is idle. Emptying the database would deadlock with a request."""
    serving = set()

    def started(**_):
        if threading.current_thread() is not threading.main_thread():
            serving.add(threading.current_thread())

    def finished(**_):
        serving.discard(threading.current_thread())

    request_started.connect(started)
    request_finished.connect(finished)
    yield
    wait_for(lambda: not any(thread.is_alive() for thread in serving.copy()))
    request_started.disconnect(started)
    request_finished.disconnect(finished)


@pytest.fixture
def page(browser, no_request_left):
    context = browser.new_context()
    context.set_default_timeout(60_000)
    yield context.new_page()
    context.close()
