"""Ictal's requests, TwiML and signatures against those of Twilio's own package."""

import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit
from xml.etree.ElementTree import canonicalize

import pytest
import twilio.base.exceptions
import twilio.rest
from django.http import QueryDict
from twilio.request_validator import RequestValidator
from twilio.twiml.messaging_response import MessagingResponse
from twilio.twiml.voice_response import VoiceResponse

from alerts.channels import twilio_api, twilio_signature, twiml
from alerts.channels.twilio_client import Client, TwilioRestException

SID, TOKEN, PHONE = "AC" + "1" * 32, "secret", "+233201234567"
WORDS = 'Ama & <Kofi> 癫痫 "now" +1%'
SINCE = datetime(2026, 3, 1, 3, 13, 5, 999, UTC)
TEXT = {"sid": "SM1", "status": "failed", "error_code": 30003, "from": PHONE, "body": WORDS}
TEXT |= {"date_created": "Sun, 01 Mar 2026 03:13:07 +0000", "date_sent": None}
SHARED = {"to": PHONE, "from_": "+15005550006", "status_callback": "https://a.example/s/1/?a=b"}


class Recorder(BaseHTTPRequestHandler):
    """Notes each request, and gives the server's `answers` in turn, over and over."""

    def do_GET(self):
        address, seen, answers = urlsplit(self.path), self.server.seen, self.server.answers
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        status, body = answers[len(seen) % len(answers)]
        headers = [self.headers[name] for name in ("Authorization", "Accept")]
        if form:
            headers.append(self.headers["Content-Type"])
        fields = [parse_qs(text, keep_blank_values=True) for text in (address.query, form)]
        seen.append((self.command, address.path, headers, fields))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Recorder) as made:
        made.seen, made.answers = [], [(200, TEXT)]
        url = f"http://127.0.0.1:{made.server_port}"
        made.ours, made.theirs = Client(SID, TOKEN, 30, url), twilio.rest.Client(SID, TOKEN)
        made.theirs.api.base_url = url
        threading.Thread(target=made.serve_forever, args=[0.01]).start()
        yield made
        made.shutdown()
        made.theirs.http_client.session.close()


def fields(text):
    return [getattr(text, "from_" if name == "from" else name) for name in TEXT]


@pytest.mark.parametrize(
    "ask",
    [
        lambda client: client.messages.create(
            **SHARED, body=WORDS, validity_period=1800, risk_check="disable"
        ),
        lambda client: client.messages.create(to=PHONE, body=WORDS, status_callback=None),
        lambda client: client.calls.create(
            **SHARED, twiml=WORDS, timeout=40, status_callback_event=["answered", "completed"]
        ),
        lambda client: client.calls("CA1").update(status="canceled"),
        lambda client: client.calls("CA1").fetch(),
        lambda client: client.messages("SM1").fetch(),
        lambda client: getattr(client, "api", client).account.fetch(),
    ],
)
def test_a_request_is_the_same(server, ask):
    assert ask(server.ours).sid == ask(server.theirs).sid == "SM1"
    ours, theirs = server.seen
    assert ours == theirs


def test_the_address_is_the_same():
    assert Client(SID, TOKEN, 1).base_url == twilio.rest.Client(SID, TOKEN).api.base_url


@pytest.mark.parametrize(("limit", "count"), [(3, 3), (200, 4)])
def test_a_list_of_two_pages_is_read_alike(server, limit, count):
    page = {"messages": [TEXT, TEXT | {"date_sent": TEXT["date_created"]}]}
    server.answers = [(200, page | {"next_page_uri": uri}) for uri in ("/next?Page=1", None)]
    ours, theirs = (
        list(map(fields, client.messages.list(to=PHONE, date_sent_after=SINCE, limit=limit)))
        for client in (server.ours, server.theirs)
    )
    assert ours == theirs and len(ours) == count
    assert server.seen[:2] == server.seen[2:]


@pytest.mark.parametrize(
    "answer", [(400, {"code": 21211}), (401, {}), (502, "<html>"), (503, ""), (429, []), (307, "")]
)
def test_a_refusal_is_read_alike(server, answer):
    server.answers = [answer]
    with pytest.raises(TwilioRestException) as ours:
        server.ours.messages.create(to=PHONE)
    with pytest.raises(twilio.base.exceptions.TwilioRestException) as theirs:
        server.theirs.messages.create(to=PHONE)
    assert (ours.value.status, ours.value.code) == (theirs.value.status, theirs.value.code)
    assert len(server.seen) == 2, "neither repeats the request, nor follows a redirect"


def test_an_empty_answer_accepts_a_text(server):
    server.answers = [(201, "")]
    assert server.ours.messages.create(to=PHONE).sid is server.theirs.messages.create(PHONE).sid


@pytest.mark.parametrize("body", ["<html>", "", "null", [], {"messages": 1}, {"messages": [1]}])
def test_nonsense_raises_only_what_callers_expect(server, body):
    server.answers = [(200, body)]
    with pytest.raises(twilio_api.ERRORS):
        server.ours.messages.list(PHONE, SINCE, 200)


def test_the_twiml_is_the_same():
    plain, asking, reply = VoiceResponse(), VoiceResponse(), MessagingResponse()
    action = "https://a.example/key/1/?a=1&b=2"
    gather = asking.gather(num_digits=1, action=action, method="POST", timeout=9, finish_on_key="")
    for speaker in (plain, gather):
        speaker.say(WORDS, language="de-DE", loop=2)
    reply.message(WORDS)
    for ours, theirs in [
        (twiml.spoken(WORDS, "de-DE", 2, "", 9), plain),
        (twiml.spoken(WORDS, "de-DE", 2, action, 9), asking),
        (twiml.written(WORDS), reply),
        (twiml.written(""), MessagingResponse()),
        (twiml.EMPTY, VoiceResponse()),
    ]:
        assert canonicalize(ours) == canonicalize(str(theirs))


def test_the_same_signatures_are_accepted():
    form, validator = QueryDict("To=%2B1&Body=%E7%99%AB&B=2&B=1&B=1&a="), RequestValidator(TOKEN)
    hosts = ("a.example", "a.example:443", "a.example:80", "a.example:8000", "b.example")
    urls = [f"{scheme}://{host}/sms/?a=1" for scheme in ("http", "https") for host in hosts]
    signatures = [validator.compute_signature(url, form) for url in urls]
    assert [twilio_signature.sign(TOKEN, url, form) for url in urls] == signatures
    signatures += ["", "é", validator.compute_signature(urls[0], {"To": "+1"})]
    for url in urls:
        ours = [twilio_signature.is_valid(TOKEN, url, form, each) for each in signatures]
        assert ours == [validator.validate(url, form, each) for each in signatures]
        assert 1 <= sum(ours) <= 2
