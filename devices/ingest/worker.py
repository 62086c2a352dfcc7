"""The loop of ``ictal ingest``: commit what the broker delivers, and publish ``down``."""

import logging
import select
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from django.db import DataError, Error, IntegrityError, connection, reset_queries
from django.db.models import Max
from django.utils import timezone

from core import work
from core.ready_file import report_ready
from devices import downlink, topics
from devices.ingest import feeds, intake, last_resort
from devices.ingest.deferral import Deferral
from devices.ingest.entries import Arrival, Entry
from devices.ingest.feeds import FeedSubscription
from devices.ingest.known_devices import KnownDevices
from devices.ingest.receipts import Receipts, Refusals
from devices.ingest.subscription import Subscription
from devices.models import Device
from devices.storage.partitions import Calendar
from patients import liveness, strain

log = logging.getLogger(__name__)

#: How long a live message waits for others to share its commit.
LINGER = 0.02
#: Live batches are at least this far apart, since each has a fixed cost, here and in
#: detection, that is as much as that of 30 windows.
BATCH_INTERVAL = 0.1
#: A small board's windows wait this long for one another while its wearer is calm, and nothing else
#: arrives. A commit for each would write more to Postgres's log than the windows themselves.
GATHER, _MOST_GATHERED = 0.7, 50
_HOUSEKEEPING_SECONDS = 2.5
_RETRY_SECONDS = 0.5


class Worker:
    """Serves some of the shards until ``stop`` is called."""

    def __init__(self, shards: Collection[int]) -> None:
        self._shards = set(shards)
        self._live, self._backlog = (
            Subscription(shards, backlog=False),
            Subscription(shards, backlog=True),
        )
        self._feeds = FeedSubscription(shards)
        self._feeds.limit = self._live.limit
        self._subscriptions = (self._live, self._backlog, self._feeds)
        self._calendar, self._known = Calendar(), KnownDevices()
        self._deferral = Deferral(self._shards, self._known)
        self._receipts, self._refusals = Receipts(), Refusals()
        self._strain = strain.Gauge("ingest")
        self._listener: Any = None  # the Postgres connection that has run LISTEN
        self._outbox_changed = True
        self._alarmed: dict[int, str] | None = None
        self._housekeeping_at = self._live_at = self._backlog_at = self._database_at = 0.0
        self._worked_at: float | None = None
        self._was_ready = self._failing = self._stopping = False

    def stop(self) -> None:
        """Finish the present batch, then leave ``run``. Safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        try:
            while not self._stopping:
                self._step()
            with suppress(Error):
                self._known.save_idle(time.time(), everything=True)
        finally:
            self._announce(False)
            for subscription in self._subscriptions:
                subscription.close()

    def _step(self) -> None:
        if time.monotonic() >= self._database_at:
            try:
                self._work()
            except Error as error:
                self._lose_database(error)
        # The broker is not read until the database has said for how long ingest was down, because
        # the rate limits must allow for that.
        if self._worked_at is not None:
            for subscription in self._subscriptions:
                subscription.maintain()
        self._wait_and_read()

    def _work(self) -> None:
        self._listen()
        if not self._gathers_for():
            with self._strain.working():
                self._deferral.note_lag(self._live.queued_for())
                self._commit(self._live)
                self._answer(self._live, self._deferral.take_back(self._store))
        if self._feeds:
            self._commit_feeds()
        if self._backlog and (began := time.monotonic()) >= self._backlog_at:
            self._commit(self._backlog)
            self._backlog_at = time.monotonic() + self._strain.rest_after(time.monotonic() - began)
        ready = all(subscription.ready for subscription in self._subscriptions)
        if time.monotonic() >= self._housekeeping_at or ready != self._was_ready:
            self._housekeeping_at, self._outbox_changed = (
                time.monotonic() + _HOUSEKEEPING_SECONDS,
                True,
            )
            reset_queries()
            self._known.save_idle(time.time())
            work.allow_for_kept(len(self._known) + len(self._deferral))
            if ready:
                liveness.beat("ingest")
            self._announce(ready)
        if self._live.ready:
            with self._live.gathering():
                self._publish()
            self._worked_at = time.time()
        if self._failing:
            self._failing = False
            log.info("Postgres is back")

    def _gathers_for(self) -> float:
        """For how many seconds more the live messages that are held may wait for others."""
        arrivals, count = self._live.peek() if len(self._live) <= _MOST_GATHERED else ([], 0)
        if not arrivals or count < len(self._live) or self._deferral:
            return 0
        left = arrivals[0].at + GATHER - time.time()
        return left if 0 < left <= GATHER and all(map(self._known.can_wait, arrivals)) else 0

    def _wait_and_read(self) -> None:
        now = time.monotonic()
        # The broker confirms a subscription only after the messages that it had queued.
        must_read_ahead = self._failing or not self._backlog.ready
        backlog_paused = self._backlog_at > now and self._backlog.ready
        live_paused = self._live_at > now
        wake = [self._live_at if live_paused else now + 0.5]
        if self._feeds or any(subscription.has_unread() for subscription in self._subscriptions):
            wake.append(now)
        if self._live:
            wake.append(now + self._gathers_for())
        if self._deferral:
            wake.append(now if self._deferral.is_urgent else now + BATCH_INTERVAL)
        if self._backlog or backlog_paused:
            wake.append(self._backlog_at)
        if self._live.ready:
            wake.append(now if self._outbox_changed else self._receipts.next_due() + LINGER)
        # A notification stays unread until the next query. With no broker there is no query, so
        # waiting on the database would spin.
        database = self._listener.fileno() if self._listener and self._live.ready else None
        live = None if live_paused else self._live.socket()
        sockets = [live, None if backlog_paused else self._backlog.socket(), database]
        sockets.append(feed_socket := None if live_paused else self._feeds.socket())
        timeout = max(min(wake), self._database_at) - now
        readable, _, _ = select.select([s for s in sockets if s], [], [], max(0, timeout))
        self._outbox_changed |= database in readable
        self._allow_for_outage()
        if (live in readable or feed_socket in readable) and not self._live:
            time.sleep(LINGER)
        if not live_paused and (len(self._live) < self._live.batch or self._failing):
            self._live.read()
            if 0 < len(self._live) < self._live.batch:
                self._live_at = time.monotonic() + BATCH_INTERVAL - LINGER
        if not backlog_paused and (len(self._backlog) < self._backlog.batch or must_read_ahead):
            self._backlog.read()
        if feed_socket in readable or self._feeds.has_unread():
            self._feeds.read()

    def _allow_for_outage(self) -> None:
        now = time.time()
        if self._worked_at is not None and (away := now - self._worked_at) > _HOUSEKEEPING_SECONDS:
            for subscription in self._subscriptions:
                subscription.limit.allow_catch_up(away, now)
            self._live.expect_queue(self._worked_at)

    def _listen(self) -> None:
        if self._listener is not None:
            return
        self._deferral.load()
        with connection.cursor() as cursor:
            cursor.execute(f"LISTEN {downlink.CHANNEL}")
        self._listener, self._outbox_changed = connection.connection, True
        self._listener.add_notify_handler(self._on_notify)
        if self._worked_at is None:
            last = Device.objects.aggregate(last=Max("last_seen"))["last"]
            self._worked_at = last.timestamp() if last else time.time()

    def _on_notify(self, _notice: object) -> None:
        self._outbox_changed = True

    def _lose_database(self, error: Error) -> None:
        if not self._failing:
            log.error("Postgres stores nothing (%s); holding messages", _kind_of(error))
        self._failing, self._listener = True, None
        self._database_at = time.monotonic() + _RETRY_SECONDS
        self._calendar.forget()
        with suppress(Error):
            connection.close()

    def _commit(self, subscription: Subscription) -> None:
        arrivals, count = subscription.peek()
        self._acknowledge(subscription, count, self._receive(arrivals) if arrivals else [])

    def _commit_feeds(self) -> None:
        publications, count = self._feeds.peek()
        translation = feeds.Translation(cast(list[feeds.Publication], publications))
        entries = self._receive(translation.arrivals) if translation.arrivals else []
        translation.save()
        self._acknowledge(self._feeds, count, entries)
        for topic, values in translation.answers:
            self._feeds.answer(topic, values)

    def _acknowledge(
        self, subscription: Subscription, count: int, entries: Sequence[Entry]
    ) -> None:
        """Acknowledge a committed batch, and answer its devices."""
        subscription.release(count)
        if count == subscription.batch:
            # A full batch means that ingest is still catching up.
            subscription.limit.allow_catch_up(0, time.time())
            subscription.expect_queue()
        self._answer(self._feeds if subscription is self._feeds else self._live, entries)

    def _answer(self, back: Subscription, entries: Sequence[Entry]) -> None:
        now, slowed = time.monotonic(), set()
        for entry in entries:
            message, username = entry.message, entry.device.username
            if message.whole:
                self._receipts.add(entry, now)
            if message.refusal and (username, entry.arrival.refusal) not in slowed:
                for reason in self._refusals.to_send(entry.device.id, message, now):
                    back.send_down(username, downlink.refusal_message(reason, message.identity()))
            if entry.arrival.refusal:
                slowed.add((username, entry.arrival.refusal))

    def _receive(self, arrivals: Sequence[Arrival]) -> list[Entry]:
        others, deferred = self._deferral.sort_out(arrivals)
        return deferred + (self._store(others) if others else [])

    def _store(self, arrivals: Sequence[Arrival]) -> list[Entry]:
        """Store a batch. If one message makes it fail, find that one by bisection and refuse it."""
        try:
            return intake.receive(arrivals, self._calendar, self._known)
        except Exception as error:
            if isinstance(error, Error) and not isinstance(error, DataError | IntegrityError):
                raise
            failure = _kind_of(error)
        self._calendar.forget()
        if middle := len(arrivals) // 2:
            return self._store(arrivals[:middle]) + self._store(arrivals[middle:])
        [arrival] = arrivals
        log.error("Could not store a message from %s (%s)", arrival.username, failure)
        if not arrival.refusal:
            return self._store([replace(arrival, refusal=last_resort.NOT_STORED)])
        if kept := last_resort.keep_event(arrival):
            # Without a receipt the device would send its event again, and ring again, for ever.
            device, message = kept
            receipt = self._receipts.open(device, arrival.username, True, time.monotonic())
            receipt.add_number(message)
        return []

    def _publish(self) -> None:
        if self._outbox_changed:
            self._outbox_changed, self._alarmed = False, None
            own = {pk: name for pk, name in downlink.due() if topics.shard_of(name) in self._shards}
            boards = feeds.boards_of(own) if own else {}
            for device, message in downlink.take(own) if own else []:
                retain = message["type"] == "parameters"
                self._live.send_down(own[device], message, qos=1, retain=retain)
                if device in boards:
                    self._feeds.pass_on(own[device], boards[device], message)
        if self._receipts.next_due() <= time.monotonic():
            if self._alarmed is None:
                self._alarmed = downlink.alarmed()
            now = timezone.now().timestamp()
            for device, receipt in self._receipts.due(time.monotonic()):
                state = self._alarmed.get(device, "ok")
                self._live.send_down(receipt.username, receipt.message(state, now))

    def _announce(self, ready: bool) -> None:
        """Tell ``ictal up`` whether every connection is subscribed."""
        if ready != self._was_ready:
            report_ready(ready)
        self._was_ready = ready


def _kind_of(error: Exception) -> str:
    """The name of an error. Its text may quote what a patient's device sent."""
    return type(error.__cause__ or error).__name__
