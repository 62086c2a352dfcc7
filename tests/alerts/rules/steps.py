"""What wearers, contacts, Twilio and the server may do, as a state machine for Hypothesis.

A step that needs a message or an emergency picks it by ``nth``, counting back from the newest. No
draw depends on what the server did, so a seed always gives the same steps.
"""

import time
from collections import Counter
from datetime import timedelta
from math import inf

import pytest
from django.test import Client
from django.urls import reverse
from django.utils import timezone
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from rest_framework.test import APIClient

from alerts import worker
from alerts.delivery import polling, threads
from alerts.models import Alert
from biosignals import Event
from core.locks import Part, patient_lock
from core.times import to_datetime
from detection.episodes import detections, device_events, lifecycle
from detection.models import Episode
from detection.tuning.setups import Choices
from devices import ingest
from portal.groups import removal
from tests.alerts.rules.judge import CALLING, COMING, OPEN, Judge, require
from tests.alerts.rules.world import PHONES, STAFF, WEARERS, Wearer, World
from tests.alerts.support import NIGHT, tunnel
from tests.database import empty_tables

KEYS = {"on_my_way": "1", "with_them": "2", "cannot_go": "3"}
_EFUAS = ("Ama", "Ben")
wearers, nths, flags = st.sampled_from(WEARERS), st.integers(0, 5), st.booleans()
keys = st.sampled_from(["on_my_way", *KEYS])
answers = st.sampled_from(["on_my_way", *KEYS, "close", "false_alarm"])


def pick(found, nth):
    return found[-1 - nth % len(found)] if found else None


class Steps(RuleBasedStateMachine):
    def __init__(self, twilio, clock, totals=None):
        super().__init__()
        self.totals = Counter() if totals is None else totals
        twilio.recover()
        twilio.records.clear()
        twilio.call_limit = None
        clock.move_to(NIGHT, tick=False)
        self.patch = pytest.MonkeyPatch()
        self.world = World(twilio, clock, self.patch)
        self.twilio, self.judge = twilio, Judge(self.world)

    def teardown(self):
        threads.wait()
        self.patch.undo()
        empty_tables()
        self.totals.update(self.judge.cases, examples=1)

    @invariant()
    def rules_hold(self):
        """Each step is followed by a second, so that no two happen at the same instant."""
        self.judge.look()
        self.judge.check_records()
        self.world.pass_time(1, self.judge.look)
        self.totals["steps"] += 1

    @initialize(order=st.permutations(WEARERS), call_limit=st.sampled_from([None, None, 1, 2]))
    def begin(self, order, call_limit=None):
        """Every story opens with two emergencies, so that few steps find nothing to act on."""
        self.twilio.call_limit = call_limit
        self.seizure(order[0])
        self.wait(5)
        self.press_help(order[1])

    # Wearers.

    @rule(wearer=wearers, lasted=st.sampled_from([15, 15, 15, 310]), twice=flags)
    def seizure(self, wearer, lasted=15, twice=False):
        now = time.time()
        self._detect(wearer, now - lasted, now, now, twice)

    @rule(wearer=wearers, ago=st.sampled_from([40, 150, 600, 7200]), twice=flags)
    def late_seizure(self, wearer, ago, twice=False):
        end = time.time() - ago - 0.25
        self._detect(wearer, end - 30, end - 15, end, twice)

    @rule(nth=nths, after=st.sampled_from([0, 100]))
    def backlog_bridges_two_episodes(self, nth, after):
        if not (it := pick(self.judge.emergencies, nth)):
            return
        if after:
            self.wait(after)
            self.seizure(it.wearer)
        own = Episode.objects.filter(patient__name=it.wearer.name, drill=it.wearer.drill)
        last, *earlier = own.order_by("-alarm_at")[:2]
        if earlier and (last.alarm_at - earlier[0].end).total_seconds() < 3600:
            start, end = earlier[0].end.timestamp(), last.alarm_at.timestamp()
            self._detect(it.wearer, start, start + 1, end - 1, twice=False)

    @rule(nth=nths, kind=st.sampled_from(["still", "poor_vitals"]))
    def warning_sign(self, nth, kind):
        now = time.time()
        recent = [
            e for e in self.judge.emergencies if now - e.alarmed < 600 and kind not in e.signs
        ]
        if it := pick(recent, nth):
            episode = Episode.objects.get(pk=it.episode)
            self.judge.warning_sign(it, kind)
            with patient_lock(episode.patient_id, Part.EPISODES):
                lifecycle.cue(episode, kind, to_datetime(now), "a warning sign")

    @rule(
        wearer=wearers,
        again_after=st.sampled_from([(), (2,), (35, 35), (100,), (3,) * 5]),
        twice=flags,
    )
    def press_help(self, wearer, again_after=(), twice=False):
        for wait in (0, *again_after):
            self.wait(wait)
            pressed = time.time() - 0.001
            self._send(wearer, "help", pressed)
            self.judge.help(wearer, self._latest_episode(wearer), "button")
        if twice:
            self._repeat(lambda: self._send(wearer, "help", pressed))

    @rule(wearer=st.sampled_from(WEARERS[:2]), twice=flags)
    def call_for_help_on_the_page(self, wearer, twice=False):
        url = reverse("family-help", args=[self.world.patients[wearer.name].pk])
        for _ in range(1 + twice):
            assert self.world.browser.post(url).status_code == 302
            self.judge.help(wearer, self._latest_episode(wearer), "page")

    @rule(wearer=wearers, ago=st.sampled_from([0, 0, 2.5, 20.5, 200.5]), twice=flags)
    def cancel(self, wearer, ago=0, twice=False):
        pressed = time.time() - ago
        self.judge.cancel(wearer, pressed)
        self._send(wearer, "cancel", pressed)
        if twice:
            self._repeat(lambda: self._send(wearer, "cancel", pressed))

    @rule(wearer=wearers, goes_on=flags)
    def cancel_at_the_warning(self, wearer, goes_on):
        self.cancel(wearer)
        for _ in range(3 if goes_on else 1):
            self.wait(4)
            self.seizure(wearer)

    # Contacts.

    @rule(nth=nths, answer=keys, twice=flags)
    def press_a_key(self, nth, answer, twice=False):
        ringing = [m for m in self._kept_messages() if m.is_call and m.record.live]
        if call := pick([m for m in ringing if m.record.gather_action], nth):
            self.twilio.press(call.record, KEYS[answer])
            webhook = next(w for w in self.world.webhooks[::-1] if "Digits" in w[1])
            self._answered(call, answer)
            if twice:
                self._repeat(lambda: tunnel(*webhook))

    @rule(nth=nths, answer=answers, twice=flags)
    def tap_on_the_link(self, nth, answer, twice=False):
        if text := pick([m for m in self._kept_messages() if m.link and m.alert], nth):

            def tap():
                assert Client().post(text.link, {"answer": answer}).status_code in (303, 410)

            tap()
            self._answered(text, answer)
            if twice:
                self._repeat(tap)
            if it := self.judge.emergency_of(text)[0]:
                self.judge.check_page(it, Client().get(text.link).text)

    @rule(nth=nths, answer=keys, with_code=flags, polled=flags, twice=flags)
    def reply(self, nth, answer, with_code=False, polled=False, twice=False):
        if text := pick(self._texts_to_answer(), nth):
            self.reply_to(text, answer, with_code, polled, twice)

    @rule(nth=nths, meanwhile=wearers, then=keys, with_code=flags, polled=flags)
    def reply_before_and_after_another_alert(self, nth, meanwhile, then, with_code, polled):
        if text := pick(self._texts_to_answer(), nth):
            self.reply_to(text, "on_my_way", with_code, polled)
            self.wait(3)
            self.seizure(meanwhile)
            self.wait(3)
            self.reply_to(text, then, with_code, polled)

    @rule(nth=nths, answer=answers, route=st.sampled_from(["page", "api"]), twice=flags)
    def answer_when_logged_in(self, nth, answer, route, twice=False):
        hers = [e for e in self.judge.emergencies if e.wearer.name in _EFUAS and e.standing in OPEN]
        if not (it := pick(hers, nth)):
            return
        shown = Alert.objects.filter(state__in=Alert.OPEN).values_list("pk", flat=True)
        alert = max(pk for pk in shown if self.judge.alerts[pk]["episode"] == it.episode)

        def post():
            if route == "api":
                self.world.api.post(f"/api/v1/alerts/{alert}/acknowledge/", {"answer": answer})
            else:
                url = reverse("family-answer", args=[self.world.patients[it.wearer.name].pk, alert])
                self.world.browser.post(url, {"answer": answer})

        post()
        self.judge.answer(it, "Efua", answer)
        if twice:
            self._repeat(post)

    @rule(nth=nths)
    def withdraw_by_the_api(self, nth):
        if it := pick([e for e in self.judge.emergencies if e.wearer.name in _EFUAS], nth):
            self.judge.withdrawn(it)
            assert (
                self.world.api.post(f"/api/v1/episodes/{it.episode}/withdraw/").status_code == 200
            )

    @rule(nth=nths, patient=st.sampled_from(["Ama", "Ben"]))
    def send_a_test(self, nth, patient):
        contact = pick(list(self.world.patients[patient].contacts.all()), nth)
        assert self.world.api.post(f"/api/v1/contacts/{contact.pk}/test/").status_code in (201, 400)

    # The staff of Dan's house.

    @rule(
        who=st.sampled_from(STAFF),
        minutes=st.sampled_from([1, 5, 600]),
        mid_alert=flags,
        twice=flags,
    )
    def take_over(self, who, minutes, mid_alert=False, twice=False):
        if who not in self.world.contacts["Dan"]:
            return
        if mid_alert:
            self.seizure(Wearer("Dan"))
            self.wait(5)
        until, carer = timezone.now() + timedelta(minutes=minutes), APIClient()
        carer.force_authenticate(self.world.staff[who].user)

        def tap():
            url = f"/api/v1/groups/{self.world.house.group.pk}/take-over/"
            assert carer.post(url, {"until": until.isoformat()}).status_code == 200

        self.judge.takeovers.append((who, self.judge.on_duty(), until))
        self.judge.cases["takeover"] += 1
        tap()
        if twice:
            self._repeat(tap)

    @rule(who=st.sampled_from(STAFF[:2]), mid_alert=flags)
    def remove_from_the_staff(self, who, mid_alert=False):
        if who not in self.world.contacts["Dan"]:
            return
        if mid_alert:
            self.seizure(Wearer("Dan"))
            self.wait(5)
        removal.of_staff(self.world.user, self.world.staff[who]).carry_out()
        self.world.contacts["Dan"].remove(who)
        self.judge.cases["removal"] += 1
        self.judge.look()
        before = self.judge.responses
        for message in (m for m in self.world.messages if m.person == who):
            if message.link:
                status = Client().post(message.link, {"answer": "close"}).status_code
                require(status == 404, 8, f"{who} was removed, and their link still opens")
        self._text(who, "1", polled=False)
        self.judge.look()
        require(self.judge.responses == before, 8, f"{who} was removed, and could still answer")

    # Twilio and the server.

    @rule(nth=nths, outcome=st.sampled_from(["busy", "no-answer", "failed", "voicemail"]))
    def a_call_is_not_answered(self, nth, outcome):
        if call := pick([c for c in self.twilio.calls() if c.status == "queued"], nth):
            self.twilio.report(call, "in-progress" if outcome == "voicemail" else outcome)

    @rule(nth=nths, arrives=flags)
    def a_text_is_reported_on(self, nth, arrives):
        if text := pick([t for t in self.twilio.texts() if t.status == "queued"], nth):
            self.twilio.report(text, *(["delivered"] if arrives else ["undelivered", 30003]))

    @rule(
        kind=st.sampled_from([None, "call", "text"]),
        to=st.sampled_from([None, *PHONES.values()]),
        times=st.sampled_from([1, 3, 8]),
        error=st.sampled_from([(500, None), (429, None), (400, 21211)]),
    )
    def twilio_refuses(self, kind, to, times, error):
        if error[1]:
            self.world.refused |= {who for who, phone in PHONES.items() if to in (None, phone)}
        self.twilio.misbehave(kind=kind, to=to, times=times, status=error[0], code=error[1])

    @rule(nth=st.integers(0, 20))
    def a_webhook_comes_again(self, nth):
        if webhook := pick(self.world.webhooks, nth):
            self._repeat(lambda: tunnel(*webhook))

    @rule()
    def tasks_run_again(self):
        self._repeat(lambda: (device_events.handle(), worker.advance(), worker.notify()))

    @rule(when=st.sampled_from(["before", "after"]))
    def the_next_worker_to_send_dies(self, when):
        self.world.dies = when

    @rule(seconds=st.sampled_from([5, 30, 50, 100, 310]))
    def wait(self, seconds):
        self.judge.look()
        self.world.pass_time(seconds, self.judge.look)

    @rule(seconds=st.sampled_from([20, 200, 1500, 3700, 11 * 3600, 13 * 3600, 3 * 86400]))
    def the_server_stops_for(self, seconds):
        self.world.stop_server(seconds)
        self.judge.running_since = time.time()

    def _detect(self, wearer, onset, alarm, end, twice):
        device, setup = self.world.devices[wearer], Choices().running()[0]
        event = Event(onset, alarm, end, "tonic-clonic", "rhythmic shaking")
        found = detections.DetectedEvent(device.patient_id, wearer.drill, device.pk, setup, event)

        def record():
            with patient_lock(device.patient_id, Part.EPISODES):
                detections.record([found])

        record()
        own = Episode.objects.filter(patient=device.patient_id, drill=wearer.drill)
        episode = lifecycle.near(own, event).get()
        self.judge.detected(wearer, episode.pk, onset, alarm, end)
        self.judge.look()
        if twice:
            self._repeat(record)

    def _send(self, wearer, event, at):
        assert not ingest.accept(self.world.devices[wearer], {"time": at, "event": event}).refusal
        device_events.handle()

    def _latest_episode(self, wearer):
        own = Episode.objects.filter(patient__name=wearer.name, drill=wearer.drill)
        return own.latest("end").pk

    def _kept_messages(self):
        """The messages of those who have not been removed."""
        serving = set().union(*self.world.contacts.values())
        return [message for message in self.world.messages if message.person in serving]

    def _texts_to_answer(self):
        return [
            m for m in self._kept_messages() if m.alert and m.asks_someone_to_go and not m.is_call
        ]

    def reply_to(self, text, answer, with_code=False, polled=False, twice=False):
        it, is_stale = self.judge.emergency_of(text)
        code = text.code if with_code else ""
        is_open = it and it.standing in OPEN and not is_stale
        if not (code or is_open):
            return  # Nothing could tell a bare reply to what is over from one to what is open.
        if (
            not code
            and it.standing not in (CALLING, COMING)
            and time.time() - text.record.at > 3600
        ):
            return  # Nor does anyone answer, hours later, an alert that has stopped asking.
        if not code and answer == "on_my_way" and it.helpers.get(text.person) == -inf:
            return  # From someone who is there already, a bare "1" is meant for another alert.
        polled = polled and is_open and it.standing in (CALLING, COMING)
        body = f"{KEYS[answer]} {code}".strip()
        requests = len(self.twilio.requests)
        self._text(text.person, body, polled)
        if not code and self.judge.may_mean_another(it, text.person):
            self._answered_in_doubt(it, text.person, answer, requests)
            return
        self._answered(text, answer)
        if twice:
            self._repeat(lambda: self._text(text.person, body, polled))

    def _text(self, person, body, polled):
        with self.patch.context() as patch:
            if polled:
                patch.setattr(self.twilio, "sms_url", "")
            self.twilio.reply(PHONES[person], body)
        if polled:
            # The next poll is brought forward, so that nothing else happens in between.
            Alert.objects.exclude(poll_at=None).update(poll_at=to_datetime(time.time()))
            polling.poll()
            threads.wait()

    def _answered(self, message, answer):
        """An answer whose route shows what it was meant for."""
        it, is_stale = self.judge.emergency_of(message)
        self.judge.answer(it, message.person, answer, certain=not is_stale)

    def _answered_in_doubt(self, it, person, answer, requests):
        """A bare reply must be taken as it was meant, or else be questioned."""
        before = self.judge.responses
        new = self.judge.answer(it, person, answer, certain=False)
        if self.judge.responses == before:
            self.judge.cases["question"] += 1
            tried = any(r["to"] == PHONES[person] for r in self.twilio.requests[requests:])
            told = tried or any(message.person == person for message in new)
            # A phone that writes without end is answered only so often.
            texts = [r for r in self.twilio.records.values() if r.sender == PHONES[person]]
            told = told or sum(time.time() - text.at < 3600 for text in texts) > 20
            require(told, 2, f"{person}'s reply changed nothing, and they were not asked which")

    def _repeat(self, action):
        """Doing a thing again may be confirmed again, and must change nothing else."""
        self.judge.look()
        self.judge.cases["repeat"] += 1
        before = self.judge.responses, self.judge.alerts
        action()
        self.judge.rule = 3
        sent = [message.words for message in self.judge.look() if message.alert]
        require(not sent, 3, f"a repeat sent {sent}")
        require((self.judge.responses, self.judge.alerts) == before, 3, "a repeat was acted on")
