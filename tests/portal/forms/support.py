"""Opening a form, and sending it later, as a browser with no JavaScript does."""

from html.parser import HTMLParser
from urllib.parse import urlencode

from django.test import Client


def browser_of(user):
    client = Client(enforce_csrf_checks=True)
    client.force_login(user)
    return client


class _Forms(HTMLParser):
    def __init__(self):
        super().__init__()
        self.found, self.select, self.area = [], None, None

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        name = attrs.get("name")
        if tag == "form":
            self.found.append((attrs.get("action"), {}))
        elif not self.found or "disabled" in attrs:
            return
        fields = self.found[-1][1]
        if tag == "input" and attrs.get("type") in ("checkbox", "radio"):
            fields.setdefault(name, []).extend([attrs.get("value", "on")] * ("checked" in attrs))
        elif tag == "input" and name:
            fields[name] = attrs.get("value") or ""
        elif tag == "textarea":
            self.area, fields[name] = name, ""
        elif tag == "select":
            self.select = name
        elif tag == "option" and self.select and ("selected" in attrs or self.select not in fields):
            fields[self.select] = attrs["value"]

    def handle_data(self, data):
        if self.area:
            self.found[-1][1][self.area] += data.removeprefix("\n").replace("\n", "\r\n")

    def handle_endtag(self, tag):
        self.area = None
        if tag == "select":
            self.select = None


class OpenForm:
    """The form on a page that has the field ``having``."""

    def __init__(self, client, address, having, response=None):
        parser = _Forms()
        parser.feed((response or client.get(address)).text)
        action, self.fields = next(form for form in parser.found if having in form[1])
        self.client, self.address, self.having = client, action or address, having

    def send(self, typed=None, /, **more):
        body = urlencode(self.fields | (typed or {}) | more, doseq=True)
        return self.client.post(self.address, body, "application/x-www-form-urlencoded")

    def as_redrawn(self, response):
        return OpenForm(self.client, self.address, self.having, response)


def old_values(patient):
    """What the audit trail has kept, the newest first."""
    return [old for old in patient.audit.values_list("old", flat=True) if old]
