"""What each of Twilio's error codes means, and what a family can do about it.

Each code has a page at twilio.com/docs/api/errors/CODE.
"""

from typing import NamedTuple

from alerts.models.contact import OPTED_OUT


class Explanation(NamedTuple):
    """What happened and what to do, each in a sentence for a parent."""

    happened: str
    cure: str


def by_operator(task: str) -> str:
    return f"Ask whoever runs this server to {task}."


#: The account already has as many calls going as Twilio allows it.
NO_LINE = 10004
WRONG_LOGIN = 20003
#: Twilio blocks this call. For a +1 number, the usual cause is the account's customer profile.
CALL_BLOCKED = 21216
BAD_CALLBACK, QUEUE_FULL = 21609, 21611

_INACTIVE = Explanation(
    "The Twilio account is not active.", by_operator("top it up, or have Twilio reactivate it")
)
_WRONG_SENDER = Explanation(
    "TWILIO_FROM is not a number of this account that can send this.",
    by_operator("set it to a number bought from Twilio"),
)
#: With these codes Twilio sends nothing to anyone.
ACCOUNT = {
    10001: _INACTIVE,
    WRONG_LOGIN: Explanation(
        "Twilio does not accept TWILIO_ACCOUNT_SID and TWILIO_AUTH_TOKEN.",
        by_operator("copy them again from Twilio's console"),
    ),
    20005: _INACTIVE,
    21210: _WRONG_SENDER,
    21212: _WRONG_SENDER,
    21606: _WRONG_SENDER,
    21659: _WRONG_SENDER,
    30002: Explanation("The Twilio account is suspended. Check its balance.", _INACTIVE.cure),
}

_UNVERIFIED = Explanation(
    "Only verified numbers are reached on trial, or without a compliance profile.",
    by_operator("upgrade the Twilio account and complete its profile"),
)
_COUNTRY = Explanation(
    "This country is not enabled in the account's geographic permissions.",
    by_operator("enable it in Twilio's console"),
)
_NO_TEXTS = 'Untick "takes texts" for this contact, and use calls or push messages.'
#: Twilio refuses one number or one channel with these codes, until the account's owner acts.
RESTRICTIONS = {
    21215: _COUNTRY,
    CALL_BLOCKED: Explanation(
        "Twilio does not allow this account to call this number.",
        by_operator("have Twilio's support lift the block"),
    ),
    21219: _UNVERIFIED,
    21408: _COUNTRY,
    21608: _UNVERIFIED,
    21612: Explanation("Ictal's Twilio number cannot text this phone's network.", _NO_TEXTS),
    21660: Explanation(
        "TWILIO_FROM belongs to another Twilio account, so it cannot send texts.",
        by_operator("set it to a number of this account"),
    ),
    21661: Explanation(
        "Ictal's Twilio number can place calls, but cannot send texts.",
        'Untick "takes texts" for each contact, or get a Twilio number that has SMS.',
    ),
    30032: Explanation("The toll-free number is not verified for texts.", _NO_TEXTS),
    30034: Explanation("The US number is not registered for texts (A2P 10DLC).", _NO_TEXTS),
    572005: _UNVERIFIED,
    572006: Explanation(
        "A trial account cannot send texts with their own wording.",
        by_operator("upgrade the Twilio account"),
    ),
    573005: _UNVERIFIED,
}
#: What `CALL_BLOCKED` means for a +1 number.
NO_PROFILE = Explanation(
    "This Twilio account may not call +1 numbers.",
    by_operator("get a Business Primary Customer Profile approved in Twilio's Trust Hub")
    + " Until then, use push messages.",
)

CHECK_NUMBER = "Check the number and its country code, then send a test."
_LANDLINE = Explanation("This number cannot receive texts.", _NO_TEXTS)
#: These codes are about the contact's own number.
ADDRESS = {
    21211: Explanation("Twilio says that this is not a valid number.", CHECK_NUMBER),
    21266: Explanation("This is the number that Ictal itself sends from.", CHECK_NUMBER),
    OPTED_OUT: Explanation(
        "Opted out of texts. Replying START opts back in.", "Ask them to text it to Ictal's number."
    ),
    21614: _LANDLINE,
    21635: _LANDLINE,
    30004: Explanation(
        "The text was blocked.", "Ask them to unblock Ictal's number, then send a test."
    ),
    30005: Explanation("The number is unknown to the network.", CHECK_NUMBER),
    30006: _LANDLINE,
    30007: Explanation(
        "The carrier filtered the text as spam.",
        "Make sure that they also take calls or push messages.",
    ),
}

_QUEUE = Explanation(
    "Too many texts were waiting at Twilio.", "Phone them yourself if it is urgent."
)
#: These codes are about one message, and the next may get through.
PASSING = {
    NO_LINE: Explanation(
        "Twilio allows this account no more calls at once.", "Phone them yourself if it is urgent."
    ),
    QUEUE_FULL: _QUEUE,
    30001: _QUEUE,
    30003: Explanation(
        "Their phone was off or had no signal.", "Ask them to keep it on, charged and in range."
    ),
    30036: _QUEUE,
}

EXPLANATIONS = ACCOUNT | RESTRICTIONS | ADDRESS | PASSING
#: After one of these errors texts will never arrive, but a call may.
CALL_INSTEAD = {
    *(21408, 21606, 21608, 21612, 21659, 21660, 21661, 30032, 30034, 572006),  # of the account
    *(OPTED_OUT, 21614, 21635, 30004, 30006, 30007),  # of the contact's number
}
#: After one of these errors a reply cannot arrive either, since one end has no SMS.
NO_REPLIES = {21614, 21635, 21660, 21661, 30006}
