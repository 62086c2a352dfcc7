"""A siren on another machine: its sounds through ALSA, and what it does without its server."""

import errno
import threading

import pytest

from ictal_client.siren import command, player
from ictal_client.siren import speaker as alsa
from ictal_client.siren.player import Order, Player, Report
from ictal_client.siren.sounds import Sound
from tests.alerts.receivers import web_receiver
from tests.servers import wait_for


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def playing(speaker, clock):
    (started := Player(clock=clock)).start()
    yield started
    started.stop()


def test_it_proves_the_speaker_in_silence_and_has_two_sounds(playing, speaker):
    wait_for(lambda: playing.report() == Report("quiet"))
    assert not speaker.first
    playing.obey(Order(Sound.UNWATCHED))
    wait_for(lambda: playing.report() == Report("unwatched"))
    wait_for(lambda: speaker.first)
    assert list(speaker.first) == ["chime"]
    playing.obey(Order(Sound.ALARM))
    wait_for(lambda: "alarm" in speaker.first)


def test_a_missing_speaker_is_reported_and_sounds_once_it_is_back(playing, speaker):
    speaker.unplug()
    playing.obey(Order(Sound.ALARM))
    assert "Plug one in" in wait_for(lambda: playing.report().problem)
    speaker.plug_in()
    wait_for(lambda: "alarm" in speaker.first and playing.report() == Report("alarm"))


def test_a_player_that_finishes_nothing_does_not_claim_to_work(clock):
    stuck = Player(clock=clock)
    clock.now += 26
    assert "hung" in stuck.report().problem


@pytest.mark.parametrize(
    ("last_order", "sounds"),
    [
        (None, "quiet unwatched unwatched"),
        (Sound.QUIET, "quiet unwatched unwatched"),
        (Sound.TEST, "test unwatched unwatched"),
        (Sound.ALARM, "alarm alarm unwatched"),
    ],
)
def test_it_chimes_by_itself_once_the_server_is_lost(clock, last_order, sounds):
    siren, heard = Player(clock=clock), []
    if last_order:
        siren.obey(Order(last_order))
    for clock.now in (29, 31, 601):
        heard.append(siren.wanted())
    assert heard == sounds.split()
    siren.obey(Order(Sound.QUIET))
    assert siren.wanted() == Sound.QUIET


def test_a_server_that_answers_but_has_stopped_watching_counts_as_lost(clock):
    siren, heard = Player(clock=clock), []
    for clock.now in (1, 29, 31):
        siren.obey(Order(Sound.QUIET, server_stopped=True))
        heard.append(siren.wanted())
    assert heard == ["quiet", "quiet", "unwatched"]
    siren.obey(Order(Sound.ALARM, server_stopped=True))
    assert siren.wanted() == Sound.ALARM


@pytest.mark.parametrize("status", [200, 302, 403, 502])
def test_an_answer_that_is_no_order_does_not_count_as_the_server(
    clock, status, caplog, monkeypatch
):
    monkeypatch.setattr(command, "ASK_EVERY", 0.01)
    siren, stopping = Player(clock=clock), threading.Event()
    clock.now = player.LOST_AFTER
    with web_receiver(*[status] * 1000) as portal:
        server = command.Server(f"{portal.url}#the-secret")
        (thread := threading.Thread(target=command.serve, args=(server, siren, stopping))).start()
        wait_for(lambda: len(portal.requests) > 2)
        stopping.set()
        thread.join()
    assert siren.wanted() == Sound.UNWATCHED
    assert len(caplog.messages) == 1 and "the-secret" not in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_address_may_be_in_a_file_as_an_editor_saves_it(tmp_path, encoding):
    address = "http://ictal.local:8000/siren/#ictal_x"
    (path := tmp_path / "siren.txt").write_text(f"\r\n'{address}' \r\n", encoding)
    assert command._address_in(str(path)) == address


@pytest.mark.parametrize(
    "address", ["", "missing.txt", "mqtt://h/#x", "http://h/siren/", "http://h:port/siren/#x"]
)
def test_a_wrong_address_is_refused_with_what_to_give(address):
    with pytest.raises(ValueError, match="the siren's page"):
        command.SIREN.run({"address": address, "ca_file": None})


@pytest.mark.parametrize(("call", "error"), [("drain", errno.EIO), ("writei", errno.EPIPE)])
def test_a_card_that_opens_but_plays_nothing_is_a_problem(speaker, monkeypatch, call, error):
    monkeypatch.setattr(alsa._library(), f"snd_pcm_{call}", lambda *_: -error)
    with pytest.raises(alsa.SpeakerError):
        alsa.play(alsa.DEFAULT, bytes(2000), lambda: True)
