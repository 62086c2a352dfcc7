"""The rules of an alert, written from the documentation and not from the code.

The judge keeps its own account of each emergency: what happened, and who meant what. Before every
step it says how each emergency may stand afterwards. It then compares that with what the server
shows, and what the server shows with what the phones received.
"""

import re
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import inf

from alerts.models import Alert, Delivery, Response
from detection.models import Episode
from tests.alerts.rules.world import CONTACTS, ROTA, STAFF, Wearer

CALLING, COMING, THERE, GAVE_UP, OVER = "calling", "coming", "there", "gave up", "over"
OPEN = {CALLING, COMING, THERE, GAVE_UP}
_STANDING = {
    "grace": CALLING,
    "escalating": CALLING,
    "acknowledged": COMING,
    "attended": THERE,
    "unanswered": GAVE_UP,
}
_EMERGENCIES = ("seizure", "help", "prolonged", "cluster", "still", "poor_vitals")

# These are the documented times, in seconds.
TO_ARRIVE, KEEPS_TRYING, LIFETIME, PROLONGED, OLD, HOLD = 300, 3600, 12 * 3600, 300, 1800, 10
#: A patient's phones may all be quiet for one turn of calls, with a little over.
_QUIET = 70
#: Other emergencies may keep those phones busy, but not for longer than this.
_CROWDED_OUT = 600
#: Those on duty have this long to answer, before everyone is rung.
ONE_ROUND = 45

#: What a message may claim that someone said, and the answer that makes the claim true.
_CLAIMS = {
    r"(?P<who>\w+) is with (?P<of>Ama|Ben|Cleo|Dan)": "with_them",
    r"(?P<who>\w+) is responding, and on the way to (?P<of>\w+)": "on_my_way",
    r"(?P<who>\w+) cannot go to (?P<of>\w+)": "cannot_go",
    r"(?P<who>\w+) says that the alert for (?P<of>\w+) .* false alarm": "false_alarm",
    r"(?P<who>\w+) has closed the alert for (?P<of>\w+)": "close",
    r"(?P<who>You) are noted as with (?P<of>\w+)": "with_them",
    r"(?P<who>You) are noted as on the way to (?P<of>\w+)": "on_my_way",
    r"(?P<who>(?P<of>\w+)) says they are fine": "cancel",
}


class Broken(AssertionError):
    """A rule does not hold."""


def require(holds, rule, otherwise):
    if not holds:
        raise Broken(f"Rule {rule}: {otherwise}")


@dataclass(eq=False)
class Emergency:
    """One episode, as the people in it know it. Times are Unix seconds."""

    wearer: Wearer
    episode: int
    began: float
    standing: str = OVER
    #: When it came to stand so, when it last ended, and when it was first and last raised since.
    since: float = -inf
    ended: float = -inf
    opened: float = -inf
    raised: float = -inf
    #: The last alarm, and the last call for help or warning sign, which no earlier cancel covers.
    alarmed: float = -inf
    called: float = -inf
    #: Who has said that they are coming or there, and when. Who called for help, and from where.
    helpers: dict = field(default_factory=dict)
    asked_by: str = ""
    help_from: str = ""
    signs: set = field(default_factory=set)
    #: In a house: who may be asked to go, and who has been.
    may_ask: set = field(default_factory=set)
    asked: set = field(default_factory=set)

    def __str__(self):
        return f"{self.wearer}'s episode {self.episode}"


class Judge:
    def __init__(self, world):
        self.world = world
        self.emergencies = []
        #: For this step: how each emergency may stand afterwards, and the rule that says so.
        self.may, self.rule = {}, 1
        self.said = set()
        self.cancels, self.presses = defaultdict(list), defaultdict(list)
        self.tested = defaultdict(lambda: -inf)
        self.running_since = time.time()
        #: The server's records of alerts and answers, as they were at the last look.
        self.alerts, self.responses = {}, set()
        #: How often each rule had something to decide, so that an idle run cannot pass for a proof.
        self.cases = Counter()
        self._texted = {}
        #: Who took over from everyone, and until when, the latest last.
        self.takeovers = []

    # What each event permits.

    def detected(self, wearer, episode, onset, alarm, end):
        """A detector's alarms from ``alarm`` to ``end`` have made or extended this episode."""
        now, it = time.time(), self._emergency(wearer, episode, onset)
        parts = self._merge(it)
        is_news = end > it.alarmed
        it.began, it.alarmed = min(it.began, onset), max(it.alarmed, end)
        if CALLING in parts:
            may = {CALLING}
        elif parts & {COMING, THERE}:
            may = parts & {COMING, THERE}
            if it.alarmed - it.began >= PROLONGED and "prolonged" not in it.signs:
                may.add(CALLING)
        elif now - it.alarmed > OLD:
            may = parts
        elif it.since == -inf or (is_news and end > it.since + HOLD):
            may = {CALLING}
        else:
            may = parts | {CALLING}
        if covering := [at for at in self.cancels[wearer] if self._covers(it, at)]:
            at_warning = onset + 5 <= covering[-1] <= alarm and it.since == -inf
            may = {OVER} if at_warning else may | {OVER}
            self.cases["cancelled at the warning"] += at_warning
        self.may, self.rule = {it: may}, 4 if self.cancels[wearer] else 1
        if CALLING in may:
            it.raised = now
        return it

    def warning_sign(self, it, kind):
        it.signs.add(kind)
        alerts = it.standing in OPEN or (kind == "poor_vitals" and not it.wearer.drill)
        self.may, self.rule = {it: {CALLING if alerts else OVER}}, 1
        if alerts:
            it.raised = it.called = time.time()
            it.asked_by = it.help_from = ""

    def help(self, wearer, episode, source):
        """Judge a call for help, which the server has been given time to act on."""
        now, it = time.time(), self._emergency(wearer, episode, time.time())
        self._merge(it)
        own = self._of(wearer)
        repeated = [
            e
            for e in own
            if (e.standing, e.help_from) == (CALLING, source) and e.alarmed < e.called > now - 85
        ]
        may_be_stuck = source == "button" and sum(now - at < 900 for at in self.presses[wearer]) > 1
        if source == "button":
            self.presses[wearer].append(now)
        # While a contact's call for help is unanswered, the wearer's press only adds to it.
        asking = [e for e in own if (e.standing, e.help_from) == (CALLING, "page")]
        # The calls may be those of another episode that is still asking for help.
        self.may, self.rule = {e: {e.standing, CALLING} for e in own if e is it or e.help_from}, 1
        new = self.look()
        calling = [e for e in own if e.standing == CALLING]
        require(calling or may_be_stuck, 1, f"{wearer} called for help, and nobody is being rung")
        for e in [it] if it in calling else [e for e in calling if e.help_from]:
            e.asked_by = "Efua" if source == "page" and not repeated else ""
            e.help_from, e.called, e.raised = "page" if e in asking else source, now, now
        if repeated:
            self.cases["help repeated"] += 1
            again = [m.words for m in new if m.asks_someone_to_go and "stuck" not in m.words]
            require(not again, 3, f"a repeat of help started the alert again: {again}")

    def cancel(self, wearer, at):
        self.cancels[wearer] = sorted([*self.cancels[wearer], at])
        self.said.add((wearer.name, wearer.name, "cancel"))
        own = self._of(wearer)
        self.may, self.rule = {e: {e.standing, OVER} for e in own if self._covers(e, at)}, 4
        self.cases["cancel too early"] += any(e.standing in OPEN and e not in self.may for e in own)
        latest = max(own, key=lambda e: max(e.began, e.called, e.alarmed), default=None)
        last = latest and max(latest.alarmed, latest.called)
        # A warning sign can come for an older episode, and a cancel goes to the newest.
        is_newest = latest is max(own, key=lambda e: e.began, default=None)
        if latest in self.may and is_newest and last <= at < last + OLD - 60:
            self.may[latest] = {OVER}

    def withdrawn(self, it):
        self.said.add(("Efua", it.wearer.name, "cancel"))
        self.may, self.rule = {it: {OVER}}, 5

    def answer(self, it, person, answer, certain=True):
        """Judge an answer that was meant for ``it``. If not ``certain``, it may change nothing."""
        self.may, self.rule = {}, 2
        if it is None or it.standing == OVER:
            self.cases["answer to nothing open"] += 1
            return self.look()
        self.cases["answer"] += 1
        self.cases["answer with others open"] += any(
            e.standing in OPEN and e.wearer != it.wearer for e in self.emergencies
        )
        self.said.add((person, it.wearer.name, answer))
        if answer == "false_alarm":  # It closes what else they had taken on.
            self.said.add((person, it.wearer.name, "close"))
        own = [e for e in self._of(it.wearer) if e.standing in OPEN]
        for e in own:
            self.may[e] = _after(e, person, answer, meant=e is it)
            if not (e is it and certain):
                self.may[e].add(e.standing)
        before = self.responses
        new = self.look()
        heeded = {self.alerts[alert]["episode"] for alert, _ in self.responses - before}
        for e in own:
            if e.episode not in heeded:
                continue
            if answer == "cannot_go":
                e.helpers.pop(person, None)
            elif answer == "with_them" or e.helpers.get(person, -inf) == -inf:
                e.helpers[person] = time.time() if answer == "on_my_way" else -inf
        strays = heeded - {e.episode for e in own}
        require(not strays, 2, f"{person}'s answer to {it} was noted for episodes {strays}")
        return new

    def on_duty(self):
        """Who is on duty in Dan's house, worked out without the server."""
        now = datetime.now(UTC)
        working = {
            who
            for who, (starts, ends) in ROTA.items()
            if (starts <= now.time() < ends) or (ends < starts and not ends <= now.time() < starts)
        }
        for who, relieved, until in self.takeovers:
            if now < until:
                working = working - relieved | {who}
        return working & self.world.contacts["Dan"]

    def may_mean_another(self, it, person):
        """Whether a bare reply from this person could be about anything else."""
        others = [e for e in self.emergencies if e is not it and e.standing in OPEN]
        shared = any(person in self.world.contacts[e.wearer.name] for e in others)
        notices = any(a["kind"] not in (*_EMERGENCIES, "past") for a in self.alerts.values())
        return shared or notices

    def emergency_of(self, message):
        """The emergency that a message is about, and whether it has ended since that was sent."""
        alert = self.alerts[message.alert]
        found = [e for e in self.emergencies if e.episode == alert["episode"]]
        if not found or alert["kind"] not in _EMERGENCIES:
            return None, False
        return found[0], alert["created_at"].timestamp() <= found[0].ended

    # What must hold after every step.

    def look(self):
        """Check every rule, and return the messages that have arrived since the last look."""
        self.world.settle()
        self._read_alerts()
        before = {e: e.standing for e in self.emergencies}
        for it in self.emergencies:
            self._check_standing(it)
        self.may, self.rule = {}, 1
        new = self.world.collect()
        in_the_house = self._of(Wearer("Dan"))
        for it in in_the_house:
            it.may_ask |= set(STAFF) if self._may_go_to_everyone(it) else self.on_duty()
        for message in new:
            self._check_message(message, before)
        for it in in_the_house:
            self._check_duty_is_asked(it)
        for wearer in {e.wearer for e in self.emergencies if e.standing == CALLING}:
            self._check_calls_go_on(wearer)
        self._check_lines()
        return new

    def check_records(self):
        """Rule 6 for what pages and the API show: each answer was given, and each message went."""
        answers = Response.objects.exclude(answer="not_arrived").exclude(alert__kind="test")
        for who, patient, answer in answers.values_list("name", "alert__patient__name", "answer"):
            was_said = (who or patient, patient, answer) in self.said
            require(was_said, 6, f"{who} is recorded as saying {answer} of {patient}")
        went = {message.delivery: message for message in self.world.messages}
        claimed = Delivery.objects.filter(status__in=("sent", "delivered", "acknowledged"))
        for pk, status in claimed.values_list("pk", "status"):
            require(pk in went, 6, f"delivery {pk} is shown as {status}, but never went")
            record = went[pk].record
            arrived = record.status == "delivered" or getattr(record, "answered_at", None)
            require(arrived or status != "delivered", 6, f"delivery {pk} was not delivered")

    def check_page(self, it, html):
        """Rule 6 for the responder's page, which leads with who is there or on the way."""
        leads = {"With them": "with_them", "On the way": "on_my_way"}
        for lead, names in re.findall(r"(With them|On the way): ([\w, ]+)\.", html):
            self.cases["claim on a page"] += 1
            for who in re.split(", | and ", names):
                was_said = (who, it.wearer.name, leads[lead]) in self.said
                require(was_said, 6, f'the page of {it} says "{lead}: {who}"')
            is_current = lead == "With them" or it.standing == COMING
            require(is_current, 6, f"{it} stands as {it.standing}, but its page says {lead}")

    def _read_alerts(self):
        self.responses = set(
            Response.objects.exclude(answer="not_arrived").values_list("alert", "pk")
        )
        fields = ("pk", "episode", "kind", "state", "drill", "created_at", "patient__name")
        self.alerts = {alert["pk"]: alert for alert in Alert.objects.values(*fields)}
        merged = dict(
            Episode._base_manager.exclude(merged_into=None).values_list("pk", "merged_into")
        )
        for alert in self.alerts.values():
            while alert["episode"] in merged:
                alert["episode"] = merged[alert["episode"]]

    def _check_standing(self, it):
        now = time.time()
        alerts = [
            alert
            for alert in self.alerts.values()
            if (alert["episode"], alert["kind"] in _EMERGENCIES) == (it.episode, True)
        ]
        shown = [
            _STANDING[alert["state"]]
            for alert in alerts
            if alert["state"] in _STANDING and now - alert["created_at"].timestamp() < LIFETIME
        ]
        require(len(shown) < 2, 3, f"{it} has {len(shown)} open alerts")
        standing = shown[0] if shown else OVER
        may = set().union(*(_in_time(it, each, now) for each in self.may.get(it, {it.standing})))
        require(
            standing in may, self.rule, f"{it} went from {it.standing} to {standing}: not {may}"
        )
        if any(alert["kind"] == "prolonged" for alert in alerts) and "prolonged" not in it.signs:
            it.signs.add("prolonged")
            it.asked_by = it.help_from = ""
        if standing != it.standing:
            if it.standing == OVER:
                it.opened = now
            if standing == OVER:
                it.ended, it.asked_by, it.help_from = now, "", ""
            if standing in (CALLING, OVER):
                it.helpers.clear()
            it.standing, it.since = standing, now

    def _check_message(self, message, before):
        words = message.words
        still_serves = any(message.person in each for each in self.world.contacts.values())
        require(still_serves, 8, f"{message.person} was removed, and is told: {words}")
        for pattern, answer in _CLAIMS.items():
            if claim := re.search(pattern, words):
                who = message.person if claim["who"] == "You" else claim["who"]
                self.cases["claim"] += 1
                require((who, claim["of"], answer) in self.said, 6, f"this is untrue: {words}")
        if not (message.alert and message.asks_someone_to_go):
            return
        alert, (it, _) = self.alerts[message.alert], self.emergency_of(message)
        wearer = Wearer(alert["patient__name"], alert["drill"])
        require(_wearer_in(words) == wearer, 6, f"this is about {wearer}: {words}")
        require(
            message.person in self.world.contacts[wearer.name],
            6,
            f"{message.person} was told: {words}",
        )
        if it and wearer.name == "Dan":
            self.cases["asked in the house"] += 1
            require(message.person in it.may_ask, 7, f"{message.person} is off duty: {words}")
        if message.is_call:
            self.cases["call"] += 1
            require(it and it.standing != OVER, 5, f"nothing open can answer this call: {words}")
            is_wanted = CALLING in (it.standing, before.get(it))
            self._check_turns(it, message)
            require(is_wanted, 3, f"{it} stands as {it.standing}, but {message.person} was rung")
        elif not message.is_news:
            earlier = self._texted.get((message.alert, message.person))
            again = earlier and earlier.status != "undelivered"
            require(not again, 3, f"{message.person} was texted twice: {words}")
            if message.delivery not in self.world.orphans:
                self._texted[message.alert, message.person] = message.record

    def _may_go_to_everyone(self, it):
        kinds = {a["kind"] for a in self.alerts.values() if a["episode"] == it.episode}
        waited = it.standing == CALLING and time.time() - it.since >= ONE_ROUND
        unable = {who for who, of, answer in self.said if (of, answer) == ("Dan", "cannot_go")}
        unable |= self.world.refused
        unable |= {
            m.person
            for m in self.world.messages
            if m.is_call and m.record.status in ("busy", "no-answer", "failed", "canceled")
        }
        is_urgent = kinds & set(_EMERGENCIES) - {"seizure", "help"}
        return waited or is_urgent or self.on_duty() <= unable

    def _check_duty_is_asked(self, it):
        """While nobody answers, a message is tried to those on duty, and after a round to all."""
        if it.standing != CALLING:
            return
        alerts = [a["pk"] for a in self.alerts.values() if a["episode"] == it.episode]
        it.asked |= set(Delivery.objects.filter(alert__in=alerts).values_list("name", flat=True))
        waited = time.time() - max(it.since, self.running_since) > ONE_ROUND + 1
        due = self.world.contacts["Dan"] if waited else self.on_duty()
        self.cases["went to everyone"] += waited
        require(due <= it.asked, 7, f"{due - it.asked} should have been told of {it}")

    def _check_turns(self, it, call):
        """Nobody is rung a fourth time while someone who might go has yet to be tried."""
        if it.standing != CALLING:
            return
        since = max(it.since, self.running_since)
        about = [
            a for a in self.world.attempts if a.at >= since and _wearer_in(a.words) == it.wearer
        ]
        rung = [m for m in self.world.messages if m.is_call and m.record.at >= since]
        times = sum(m.person == call.person and self.emergency_of(m)[0] is it for m in rung)
        excused = {
            who for who, of, answer in self.said if (of, answer) == (it.wearer.name, "cannot_go")
        }
        excused |= self.world.refused | (
            {"Efua"} if it.called > -inf and it.help_from != "button" else set()
        )
        untried = self.world.contacts[it.wearer.name] - excused - {a.person for a in about}
        require(
            times < 4 or not untried or it.wearer.drill,
            3,
            f"{call.person} is rung again about {it}, but never {untried}",
        )

    def _check_calls_go_on(self, wearer):
        now, attempts = time.time(), self.world.attempts
        calling = min(e.since for e in self._of(wearer) if e.standing == CALLING)
        since = max(calling, self.running_since)
        tried = max([since, *(a.at for a in attempts if _wearer_in(a.words) == wearer)])
        if now - tried <= _QUIET:
            return
        limited = self.world.twilio.call_limit is not None
        busy = [
            min(m.record.over_at, now)
            for m in self.world.messages
            if m.is_call and (limited or m.person in self.world.contacts[wearer.name])
        ]
        busy += [a.at for a in attempts if limited or a.person in self.world.contacts[wearer.name]]
        waited = f"nobody has been rung about {wearer} for {now - tried:.0f} s"
        require(now - max([tried, *busy]) <= _QUIET, 1, f"{waited}, though the phones are free")
        require(now - tried <= _CROWDED_OUT or wearer.drill, 1, waited)

    def _check_lines(self):
        # A worker that dies cannot say whether its call was placed, so that one is placed again.
        known = [m for m in self.world.messages if m.delivery not in self.world.orphans]
        ringing = Counter(m.person for m in known if m.is_call and m.record.live)
        twice = [person for person, calls in ringing.items() if calls > 1]
        require(not twice, "of one line", f"{twice} are being rung twice at once")

    def _of(self, wearer):
        return [e for e in self.emergencies if e.wearer == wearer]

    def _emergency(self, wearer, episode, began):
        if not (found := [e for e in self.emergencies if e.episode == episode]):
            self.emergencies += (found := [Emergency(wearer, episode, began)])
        return found[0]

    def _merge(self, it):
        """Take in the episodes that have turned out to be part of this one. Say how each stood."""
        merged = set(
            Episode._base_manager.filter(merged_into=it.episode).values_list("pk", flat=True)
        )
        parts = [it, *(e for e in self.emergencies if e.episode in merged)]
        standings = {e.standing for e in parts}
        for other in parts[1:]:
            self.cases["merge"] += 1
            self.emergencies.remove(other)
            for name in ("since", "ended", "raised", "alarmed", "called"):
                setattr(it, name, max(getattr(it, name), getattr(other, name)))
            it.began, it.asked_by, it.help_from = min(it.began, other.began), "", ""
            it.signs &= other.signs
            it.helpers |= other.helpers
            it.may_ask |= other.may_ask
            if it.standing == OVER:
                it.standing, it.opened = other.standing, other.opened
        return standings

    def _covers(self, it, pressed):
        """Whether the wearer could have known of all this when they pressed."""
        return max(it.began, it.called) <= pressed and it.alarmed <= pressed + HOLD


def _after(it, person, answer, meant):
    """How an open emergency may stand after an answer to it, or to another of the same wearer."""
    if answer in ("close", "false_alarm"):
        return {OVER} if meant or person in it.helpers else set()
    if answer == "cannot_go":
        if person not in it.helpers:
            return {it.standing, CALLING} if it.standing == GAVE_UP else {it.standing}
        return {CALLING} if len(it.helpers) == 1 else {CALLING, COMING, THERE}
    if person == it.asked_by:
        return {it.standing, CALLING if answer == "with_them" else COMING}
    # It is not certain who asked, when several calls for help have come together.
    unsure = (
        {it.standing, CALLING}
        if person == "Efua" and it.called > -inf and it.help_from != "button"
        else set()
    )
    if answer == "with_them":
        return {THERE} | unsure
    if it.standing == THERE:
        return {THERE, COMING} if person in it.helpers else {THERE}
    return {COMING} | unsure


def _in_time(it, standing, now):
    """What the passing of time may have made of a standing."""
    if standing == OVER or (it.standing != OVER and now >= it.raised + LIFETIME):
        return {OVER}
    may, waited = {standing}, now - it.since if standing == it.standing else 0
    if standing == COMING and waited:
        said = [at for at in it.helpers.values() if at > -inf] or [it.since]
        if now >= max(*said, it.since) + TO_ARRIVE + 0.01:
            may = set()
        if now >= min(*said, it.since) + TO_ARRIVE - 0.01:
            may.add(CALLING)
    if standing in (CALLING, COMING) and waited >= KEEPS_TRYING:
        may.add(GAVE_UP)
    if it.standing != OVER and now >= it.opened + LIFETIME:
        may.add(OVER)
    return may


def _wearer_in(words):
    name = re.search("|".join([*CONTACTS, "Dan"]), words)
    return name and Wearer(name[0], "drill" in words.lower())
