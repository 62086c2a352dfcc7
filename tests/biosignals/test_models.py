import pickle

import pytest

from biosignals.errors import BadInput
from biosignals.models import MAX_BYTES, load_model, save_model

MODEL = {"ictal_model": 1, "detector": "eeg", "weights": [0.1, -2.5e-7]}
HEAD = b'{"ictal_model": 1, "detector": "eeg", "weights": '


def test_a_saved_model_reads_back_exactly(tmp_path):
    save_model(MODEL, tmp_path / "model.json")
    assert load_model(tmp_path / "model.json", "eeg") == MODEL


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pickle.dumps(MODEL), "not an Ictal model"),
        (b"", "not an Ictal model"),
        (b"[1]", "not an Ictal model"),
        (b"[" * 100_000, "not an Ictal model"),
        (b'{"ictal_model": 2, "detector": "eeg"}', "format '2'"),
        (b'{"ictal_model": 1}', "does not name its detector"),
        (b'{"ictal_model": 1, "detector": "eeg-lda"}', "is for 'eeg-lda', not for 'eeg'"),
        (HEAD + b"[NaN]}", "not finite"),
        (HEAD + b"[1e999]}", "not finite"),
        (HEAD + b"[" * 70 + b"]" * 70 + b"}", "nested"),
        (b" " * (MAX_BYTES + 1), "at most 4 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_usable_model_is_refused_with_the_cause(tmp_path, data, cause):
    (tmp_path / "model.json").write_bytes(data)
    with pytest.raises(BadInput, match=f"model.json: .*{cause}"):
        load_model(tmp_path / "model.json", "eeg")


def test_a_failed_write_names_the_path_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(BadInput, match=r"cannot write .*folder"):
        save_model(MODEL, tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]
