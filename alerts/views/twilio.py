"""What Twilio posts: statuses, key presses and incoming texts."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse, HttpResponseForbidden
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST
from twilio.request_validator import RequestValidator
from twilio.twiml.messaging_response import MessagingResponse
from twilio.twiml.voice_response import VoiceResponse

from alerts import languages
from alerts.channels import sms, voice
from alerts.delivery import links, outcomes
from alerts.escalation import replies, reply_text
from alerts.models import Carrier, ChannelName, Delivery

View = Callable[..., HttpResponse]


def from_twilio(view: View) -> View:
    """Let through only what is signed with the account's token."""

    @csrf_exempt
    @require_POST
    @wraps(view)
    def checked(request: HttpRequest, **arguments: Any) -> HttpResponse:
        return view(request, **arguments) if _is_signed(request) else HttpResponseForbidden()

    return checked


def _is_signed(request: HttpRequest) -> bool:
    signature = request.headers.get("X-Twilio-Signature", "")
    # Anyone could sign with an empty token.
    if not settings.TWILIO_AUTH_TOKEN or not signature:
        return False
    # Twilio signs the address that it was given, which a tunnel or proxy has since changed.
    urls = [request.build_absolute_uri()]
    if settings.ICTAL_PUBLIC_URL:
        urls.append(settings.ICTAL_PUBLIC_URL + request.get_full_path())
    validator = RequestValidator(settings.TWILIO_AUTH_TOKEN)
    try:
        return any(validator.validate(url, request.POST, signature) for url in urls)
    # The validator raises these if the query asks it to check a JSON body.
    except (KeyError, ValueError):
        return False


@from_twilio
def status(request: HttpRequest, delivery_id: int) -> HttpResponse:
    form = request.POST
    if "CallStatus" in form:
        outcome = replace(voice.outcome_of(form["CallStatus"]), sid=form.get("CallSid", ""))
    else:
        said = form.get("MessageStatus") or form.get("SmsStatus")
        outcome = replace(
            sms.outcome_of(said, form.get("ErrorCode")), sid=form.get("MessageSid", "")
        )
    # A delivery that is gone gets a 200 too: Twilio could do nothing about an error.
    outcomes.record(delivery_id, outcome)
    return _twiml(VoiceResponse())


@from_twilio
def key(request: HttpRequest, delivery_id: int) -> HttpResponse:
    calls = Delivery.objects.filter(pk=delivery_id, channel=ChannelName.VOICE)
    call = calls.select_related("alert", "contact__user").first()
    if call is None or not call.can_be_answered:
        return _twiml(VoiceResponse())
    sid, digits = request.POST.get("CallSid", ""), request.POST.get("Digits", "")
    speech = replies.press(call, sid, digits, Carrier.TWILIO)
    ask_again = digits not in reply_text.KEYS and call.alert.current().takes_answers
    action = links.key_action(call.pk) if ask_again else ""
    return _twiml(voice.twiml(speech, languages.of(call.contact), action))


@from_twilio
def text(request: HttpRequest) -> HttpResponse:
    sid, phone, body = (request.POST.get(name, "") for name in ("MessageSid", "From", "Body"))
    document = MessagingResponse()
    if answer := replies.receive(sid, phone, body, timezone.now()):
        document.message(answer)
    return _twiml(document)


def _twiml(document: object) -> HttpResponse:
    return HttpResponse(str(document), content_type="text/xml; charset=utf-8")
