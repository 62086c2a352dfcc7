"""Naming boards and channels, and what is said of a wrong flag or a missing BrainFlow."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import paho
import pytest

import ictal_client
from ictal_client.eeg import boards, library, source
from ictal_client.eeg.command import EEG
from tests.ictal_client.eeg.support import flags


@pytest.mark.parametrize("text", ["muse-2", "Muse_2", "MUSE_2_BOARD", "muse2", "Muse 2"])
def test_a_board_has_any_spelling(text):
    assert source.from_flags(flags(text)).board_id == library.load().BoardIds.MUSE_2_BOARD


def test_the_list_has_the_boards_with_eeg(capsys):
    EEG.run(flags("--list"))
    listed = capsys.readouterr().out
    assert re.search(r"^muse-2 +256 Hz  TP9, AF7, AF8, TP10$", listed, re.M)
    assert re.search(r"^ganglion +200 Hz  1 to 4$", listed, re.M)
    assert "emotibit" not in listed


def test_flags_reach_brainflow_under_its_own_names():
    given = ["--serial-port=p", "--address=a", "--serial-number=n", "--ip=i", "--ip-port=9"]
    chosen = source.from_flags(flags("cyton", *given, "--other-info=o", "--channels=fp2, 3=T7"))
    assert chosen.settings.keys() <= vars(library.load().BrainFlowInputParams()).keys()
    assert list(chosen.settings.values()) == ["p", "a", "n", "i", 9, "o"]
    assert chosen.board.channels == {"Fp2": 2, "T7": 3}


def test_a_battery_is_read_only_where_it_is_in_percent():
    found = [boards.with_eeg(name).battery for name in ("muse-s-athena", "muse-2", "biolistener")]
    assert found == [(2, 17), None, None]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "name a board"),
        ("mose-2", "no board called 'mose-2'. Did you mean muse-2"),
        ("callibri-emg", "has no EEG of its own. Did you mean callibri-eeg?"),
        ("cyton", "cyton needs --serial-port"),
        ("playback --file=f", "need --master"),
        ("playback --master=muse-2", "playback needs --file"),
        ("playback --master=playback --file=f", "playback has no EEG of its own"),
        ("playback --master=muse-2 --file=absent.csv", "absent.csv: No such file"),
        ("playback --master=muse-2 --file=recording.csv", "8 numbers in each line: check --master"),
        ("synthetic --file=f", "no other board takes it"),
        ("streaming --master=muse-2", "needs --ip and --ip-port"),
        ("synthetic --ip-port=0", "1 to 65535"),
        ("muse-2 --channels=Cz", "from 1 to 4, or one of TP9, AF7, AF8, TP10"),
        ("muse-2 --channels=1,tp9=A", "repeats a channel or a name"),
        ("muse-2 --channels=1=A,2=a", "repeats a channel or a name"),
        ("muse-2 --channels=1=", "1 to 16 plain characters"),
        ("ant-neuro-ee-225", "choose up to 4 with --channels"),
        ("aavaa-v3 --mains=50", "faster than 100 Hz"),
        ("synthetic", "give --credentials"),
    ],
)
def test_a_wrong_flag_is_explained(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recording.csv").write_text("1\t2\t3\n")
    with pytest.raises(ValueError, match=re.escape(cause)):
        EEG.run(flags(*arguments.split()))


def test_a_library_for_another_machine_is_explained(monkeypatch):
    def refuse():
        raise OSError("wrong ELF class")

    monkeypatch.setattr(library.load().BoardControllerDLL, "get_instance", refuse)
    with pytest.raises(ValueError, match=r"wrong ELF class.*build BrainFlow from source"):
        EEG.run(flags("--list"))


def test_without_the_extra_the_command_loads_and_says_what_to_install(tmp_path):
    for package in (ictal_client, paho):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    # -S and -E leave it the standard library and this folder.
    command = [sys.executable, "-SEc", "from ictal_client.eeg.command import EEG; EEG.run({})"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert re.search(r"ValueError: .*needs brainflow.*ictal-client\[eeg\]", result.stderr)
