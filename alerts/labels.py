"""The names of choices that a contact may be shown.

The models keep them in English, since they are also stored, exported and sent through the API.
"""

from django.utils.translation import gettext, gettext_noop

#: Listing them here lets the tools of gettext find them. A test checks that none is missing.
LABELS = (
    # Seizure types
    gettext_noop("absence"),
    gettext_noop("generalized myoclonic"),
    gettext_noop("preserved consciousness, focal or generalized unknown"),
    gettext_noop("focal preserved consciousness"),
    gettext_noop("epileptic spasms"),
    gettext_noop("impaired consciousness, focal or generalized unknown"),
    gettext_noop("focal impaired consciousness"),
    gettext_noop("generalized atonic"),
    gettext_noop("generalized tonic"),
    gettext_noop("generalized clonic"),
    gettext_noop("bilateral tonic-clonic"),
    gettext_noop("focal-to-bilateral tonic-clonic"),
    gettext_noop("generalized tonic-clonic"),
    # Kinds of fault
    gettext_noop("No data"),
    gettext_noop("Not worn"),
    gettext_noop("Low battery"),
    gettext_noop("Unreliable sensor"),
    gettext_noop("Missing sensor"),
    gettext_noop("Wrong sample rate"),
    gettext_noop("Wrong clock"),
    gettext_noop("Fault reported by the device"),
    gettext_noop("Detection is falling behind"),
    gettext_noop("No alerting detector can run"),
    gettext_noop("No reachable contact"),
    gettext_noop("Nobody on duty"),
    gettext_noop("Twilio is not sending"),
    gettext_noop("Push or e-mail is not sending"),
    gettext_noop("The modem is not sending"),
    gettext_noop("A siren cannot sound"),
    gettext_noop("Backups are failing"),
    gettext_noop("Data is being refused"),
    gettext_noop("Too little usable signal"),
    gettext_noop("Unreliable link"),
    gettext_noop("The server is not watching"),
    # States of an alert
    gettext_noop("Waiting for the wearer to cancel"),
    gettext_noop("Waiting for an answer"),
    gettext_noop("Someone is on the way"),
    gettext_noop("Someone is there"),
    gettext_noop("Nobody answered"),
    gettext_noop("Closed"),
    gettext_noop("False alarm"),
    gettext_noop("Withdrawn"),
    gettext_noop("Replaced by a newer alert"),
    gettext_noop("Silenced by a pause"),
    gettext_noop("Notice"),
    # Answers
    gettext_noop("on the way"),
    gettext_noop("with the patient"),
    gettext_noop("cannot go"),
    gettext_noop("false alarm"),
    gettext_noop("closed the alert"),
    gettext_noop("withdrew the alert"),
    gettext_noop("nobody arrived in time"),
    # Channels
    gettext_noop("text"),
    gettext_noop("call"),
    gettext_noop("push (ntfy)"),
    gettext_noop("e-mail"),
    gettext_noop("webhook"),
)


def translated(label: str) -> str:
    return gettext(label) if label else ""
