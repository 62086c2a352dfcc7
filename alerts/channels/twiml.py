"""TwiML, the XML that tells Twilio what to say or write. The tests compare it with Twilio's."""

from xml.etree.ElementTree import Element, SubElement, tostring

EMPTY = "<Response />"


def spoken(speech: str, voice: str, times: int, action: str, key_seconds: int) -> str:
    """A document that speaks, and that posts a key to `action` if there is one."""
    document = speaker = Element("Response")
    if action:
        # Without an empty `finishOnKey`, # would end the Gather with no digits, and so the call.
        asking = {"action": action, "finishOnKey": "", "method": "POST", "numDigits": "1"}
        speaker = SubElement(document, "Gather", asking, timeout=str(key_seconds))
    SubElement(speaker, "Say", language=voice, loop=str(times)).text = speech
    # Escaping what is not ASCII could take a Chinese name past Twilio's 4,000 characters.
    return tostring(document, encoding="unicode")


def written(answer: str) -> str:
    """A document that answers a text with another, or with none if `answer` is empty."""
    document = Element("Response")
    if answer:
        SubElement(document, "Message").text = answer
    return tostring(document, encoding="unicode")
