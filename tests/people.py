"""A patient and the people around them, as fixtures."""

import pytest


def member(username, patient=None, role="family", **fields):
    from django.contrib.auth.models import User

    user = User.objects.create(username=username, **fields)
    if patient:
        patient.team.create(user=user, role=role)
    return user


@pytest.fixture
def patient(db):
    from patients.models import Patient

    return Patient.objects.create(name="Ama", time_zone="Europe/Berlin")


@pytest.fixture
def parent(patient):
    return member("parent", patient, first_name="Efua")


@pytest.fixture
def doctor(patient):
    return member("doctor", patient, "doctor", is_staff=True)


@pytest.fixture
def outsider(db):
    """A doctor, but of somebody else."""
    from patients.models import Patient

    return member("outsider", Patient.objects.create(name="Other"), "doctor", is_staff=True)


@pytest.fixture
def administrator(db):
    return member("administrator", is_staff=True, is_superuser=True)


@pytest.fixture
def api(db):
    """``api(user)`` is a client with that user's bearer token."""
    from rest_framework.test import APIClient

    from patients import tokens

    def client_of(user):
        client = APIClient()
        client.credentials(HTTP_AUTHORIZATION=f"Bearer {tokens.issue(user, 'test')}")
        return client

    return client_of
