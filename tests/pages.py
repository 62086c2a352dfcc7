"""Looking at a page as its user's browser does."""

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
