import pytest

from devices import credentials


@pytest.fixture
def device(patient):
    return credentials.issue(patient, "Wrist")[0]


@pytest.fixture
def download(api, parent, patient, clock):
    """``download("episodes.csv", first=...)`` is that file, fetched with the family's token."""
    client = api(parent)

    def fetch(name, **query):
        path = name if name.startswith("/") else f"/api/v1/patients/{patient.pk}/{name}"
        answer = client.get(path, query, HTTP_ACCEPT="text/csv")
        assert answer.status_code == 200, answer.content
        return b"".join(answer.streaming_content)

    return fetch
