"""Looking at a page as its user's browser does."""

import re

from django.conf import settings
from django.test import Client


def log_in(page, user, url):
    client = Client()
    client.force_login(user)
    name = settings.SESSION_COOKIE_NAME
    page.context.add_cookies([{"name": name, "value": client.cookies[name].value, "url": url}])


def complaints_of(page):
    """A list that gathers the page's script errors and what the content policy refuses."""
    found = []
    page.on("pageerror", lambda error: found.append(str(error)))
    page.on("console", lambda m: "Content Security Policy" in m.text and found.append(m.text))
    return found


def barriers(page, within="html"):
    """What axe finds serious or critical, as the rule and an element."""
    from axe_playwright_python.sync_playwright import Axe

    violations = Axe().run(page, within).response["violations"]
    serious = [v for v in violations if v["impact"] in ("serious", "critical")]
    return [(v["id"], v["nodes"][0]["html"]) for v in serious]


class Person:
    """Someone who fills in forms by their labels, and presses buttons by their names."""

    def __init__(self, page, site):
        self.page, self.site = page, site

    def log_in(self, user):
        log_in(self.page, user, self.site)

    def open(self, address):
        self.page.goto(self.site + address)

    def fill(self, fields):
        """Type into, choose from or tick each field, found by its label or else by `#id`."""
        for name, value in fields.items():
            label = re.compile(rf"^\s*{re.escape(name)}")
            found = self.page.locator(name) if name[0] in "#[" else self.page.get_by_label(label)
            field = found.filter(visible=True).first
            if isinstance(value, bool):
                field.set_checked(value)
            elif field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(value)

    def press(self, name, role="button"):
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name, exact=True).first.click()

    def send(self, address, button, fields=None):
        self.open(address)
        self.fill(fields or {})
        self.press(button)

    def unfold(self, summary):
        self.page.locator("summary", has_text=summary).first.click()

    def sees(self, text):
        from playwright.sync_api import expect

        expect(self.page.locator("body")).to_contain_text(text)
