"""Logging in as a browser would."""

from django.test import Client

PASSWORD = "quiet harbour lantern"


def log_in(client, username, password=PASSWORD, path="/login/", address="192.0.2.1", **fields):
    form = {"username": username, "password": password, **fields}
    return client.post(path, form, headers={"X-Forwarded-For": address})


def is_in(client):
    return client.get("/account/").status_code == 200


def browser_of(user):
    client = Client()
    client.force_login(user)
    return client
