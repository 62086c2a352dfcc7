"""One form for each group of settings that can be chosen in the browser.

A field that has a setting's name is that setting.
"""

from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db.models import Q
from serial.tools.list_ports import comports

from alerts import phone_numbers
from alerts.models import Contact, Person
from biosignals.errors import BadInput
from core import addresses, chosen, network
from patients import audit, edits
from portal.server import trials

_OTHER = "other"
_WITH_PHONE = ~Q(phone="")
_AS_TYPED = {"autocomplete": "off", "autocapitalize": "none", "spellcheck": "false"}


def _text(label: str, **options: Any) -> forms.CharField:
    return forms.CharField(label=label, widget=forms.TextInput(_AS_TYPED), **options)


def _secret(label: str, **options: Any) -> forms.CharField:
    # With "new-password", a browser does not fill in the login's own password.
    widget = forms.PasswordInput({"autocomplete": "new-password"})
    return forms.CharField(label=label, widget=widget, **options)


class SettingsForm(edits.SavesEdits, forms.Form):
    """`arrived_at` is the server's address on the connection that the administrator is using."""

    title = ""
    names: tuple[str, ...] = ()
    secrets: tuple[str, ...] = ()
    #: The contacts whose phones are set up for the first of `names`: subscribed to that server, or
    #: letting that number through Do Not Disturb.
    relied_on_by: Q | None = None

    def __init__(self, data: Any, arrived_at: str = network.LOOPBACK) -> None:
        shown = {name: getattr(settings, name) for name in self.names if name not in self.secrets}
        super().__init__(data, initial=shown, label_suffix="")
        self.arrived_at = arrived_at
        self.fixed = [name for name in self.names if chosen.is_fixed(name)]
        for name in self.secrets:
            if getattr(settings, name):
                self.fields[name].required = False
                self.fields[name].help_text = "One is saved. Leave this empty to keep it."
        for name in self.fixed:
            self.fields[name].disabled, self.fields[name].required = True, False
            self.fields[name].help_text = f"The server's environment sets {name}, and that wins."

    @classmethod
    def summary(cls) -> str:
        """What is in force, with no secret, or "" if this is not set up."""
        return getattr(settings, cls.names[0])

    def typed(self) -> dict[str, str]:
        """The settings as the form gives them. A secret that is left empty is kept."""
        kept = {name: getattr(settings, name) for name in self.secrets}
        return {name: self.cleaned_data[name] or kept.get(name, "") for name in self.names}

    def replaced_by(self, changes: dict[str, str]) -> dict[str, str]:
        """The settings in force that differ from ``changes``, with no secret."""
        old = {name: getattr(settings, name) for name in changes}
        # The summary is the first setting without the parts that may be secret.
        shown = {self.names[0]: self.summary()} if self.names[0].endswith("_URL") else {}
        shown = dict.fromkeys(self.secrets, audit.HIDDEN) | shown
        return {
            name: was and shown.get(name, was) for name, was in old.items() if was != changes[name]
        }

    def trial(self, values: dict[str, str]) -> str:
        raise NotImplementedError

    def follow_up(self, saved: dict[str, str]) -> list[str]:
        """Forget the tests that no longer prove anything. Returns what is left to be done."""
        name = self.names[0]
        if not self.relied_on_by or name not in saved or saved[name] == getattr(settings, name):
            return []
        tested = self.relied_on_by & Q(confirmed_at__isnull=False)
        # A contact is a copy of its person, and would get the old test back at their next save.
        forgotten = Person.objects.filter(tested).update(confirmed_at=None)
        forgotten += Contact.objects.filter(tested).update(confirmed_at=None)
        if not forgotten:
            return []
        return ["Alerts now come another way, and may wake nobody. Send the contacts a new test."]

    def clean(self) -> dict[str, Any]:
        if self.errors:
            return {}
        values = self.typed() | {name: getattr(settings, name) for name in self.fixed}
        changes = {name: value for name, value in values.items() if name not in self.fixed}
        for name, value in changes.items():
            try:
                if value:
                    chosen.check(name, value)
            except BadInput as error:
                self.add_error(name, str(error))
        if not self.errors and (reason := self.trial(values)):
            raise ValidationError(f"Nothing was saved. {reason}")
        return changes


class OneOfForm(SettingsForm):
    """One setting, which is picked from what this machine has, or else typed."""

    other_label = ""

    def __init__(self, data: Any, arrived_at: str = network.LOOPBACK) -> None:
        super().__init__(data, arrived_at)
        (name,), choices = self.names, self.choices()
        field: Any = self.fields[name]
        field.choices = [*choices.items(), (_OTHER, "Another, typed below")]
        if (now := getattr(settings, name)) not in choices:
            self.initial = {name: _OTHER, _OTHER: now}
        self.fields[_OTHER] = _text(self.other_label, required=False, disabled=bool(self.fixed))

    def choices(self) -> dict[str, str]:
        raise NotImplementedError

    def typed(self) -> dict[str, str]:
        picked, other = self.cleaned_data[self.names[0]], self.cleaned_data[_OTHER]
        if picked == _OTHER and not other:
            raise ValidationError({_OTHER: "Type it here, or pick one above."})
        if picked != _OTHER and other not in ("", picked, self.initial.get(_OTHER)):
            raise ValidationError({_OTHER: "Pick “Another” above to use this, or else clear it."})
        return {self.names[0]: other if picked == _OTHER else picked}


class NetworkForm(OneOfForm):
    title, names, other_label = "The home network", ("ICTAL_LISTEN",), "Another address of its own"
    ICTAL_LISTEN = forms.ChoiceField(
        label="Who can connect to Ictal?", required=False, widget=forms.RadioSelect
    )

    @classmethod
    def summary(cls) -> str:
        return addresses.on_home_network() or settings.ICTAL_LISTEN

    def choices(self) -> dict[str, str]:
        own = network.reachable_at(network.EVERY_IPV4)
        notes = {each: ", which is public" * ip_address(each).is_global for each in own}
        now = f" (now {', '.join(each + notes[each] for each in own)})" if own else ""
        return {
            "": "Only this machine",
            network.EVERY_IPV4: f"The home network, whatever this machine's address is{now}",
            **{each: f"Only devices that use {each}{notes[each]}" for each in own},
        }

    def typed(self) -> dict[str, str]:
        try:
            return {"ICTAL_LISTEN": network.parse_listen(super().typed()["ICTAL_LISTEN"])}
        except BadInput:
            message = "Write one IP address on the home network with no port, such as 192.168.1.20."
            raise ValidationError({_OTHER: message}) from None

    def trial(self, values: dict[str, str]) -> str:
        listen, here = values["ICTAL_LISTEN"], self.arrived_at
        covering = (here, network.EVERY_ADDRESS, *([] if ":" in here else [network.EVERY_IPV4]))
        if here != network.LOOPBACK and listen not in covering:
            return (
                f"You are connected through {here}, so this would shut you out. "
                f"Do it on the server itself, at {settings.ICTAL_LOCAL_URL}."
            )
        return trials.listen(listen)

    def follow_up(self, saved: dict[str, str]) -> list[str]:
        given = network.host_to_show(settings.ICTAL_LISTEN)
        listen = saved["ICTAL_LISTEN"]
        if not given or listen in network.WILDCARDS or listen == given:
            return []
        return [f"Devices and sirens that were given the address {given} can no longer connect."]


class ModemForm(OneOfForm):
    title, names, other_label = "A modem with a SIM card", ("ICTAL_MODEM",), "Another port"
    relied_on_by = _WITH_PHONE
    ICTAL_MODEM = forms.ChoiceField(
        label="Which serial port?", required=False, widget=forms.RadioSelect
    )

    def choices(self) -> dict[str, str]:
        # A port's number can change at a reboot, and its name in this folder cannot.
        lasting = {str(each.resolve()): str(each) for each in Path("/dev/serial/by-id").glob("*")}
        found = {
            lasting.get(port.device, port.device): f"{port.device} {port.product or ''}".strip()
            for port in sorted(comports())
        }
        return {"": "No modem", **found}

    def trial(self, values: dict[str, str]) -> str:
        return values["ICTAL_MODEM"] and trials.modem(values["ICTAL_MODEM"])


class TwilioForm(SettingsForm):
    title, secrets = "Texts and calls by Twilio", ("TWILIO_AUTH_TOKEN",)
    names = ("TWILIO_FROM", "TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN")
    relied_on_by = _WITH_PHONE
    TWILIO_ACCOUNT_SID = _text(
        "Account SID",
        validators=[RegexValidator(r"\AAC[0-9A-Za-z]{32}\Z", "It is AC and 32 more characters.")],
    )
    TWILIO_AUTH_TOKEN = _secret("Auth token")
    TWILIO_FROM = _text("The account's phone number", help_text="As +12025550100.")

    def clean_TWILIO_FROM(self) -> str:
        number = self.cleaned_data["TWILIO_FROM"]
        return number if "TWILIO_FROM" in self.fixed else phone_numbers.normalise(number)

    def trial(self, values: dict[str, str]) -> str:
        return trials.twilio(values["TWILIO_ACCOUNT_SID"], values["TWILIO_AUTH_TOKEN"])


class PushForm(SettingsForm):
    title, secrets = "Push messages by ntfy", ("ICTAL_NTFY_TOKEN",)
    names = ("ICTAL_NTFY_URL", "ICTAL_NTFY_TOKEN")
    relied_on_by = ~Q(ntfy_topic="")
    ICTAL_NTFY_URL = _text("The ntfy server", help_text="Such as https://ntfy.sh, or your own.")
    ICTAL_NTFY_TOKEN = _secret("Access token, if the server needs one", required=False)

    def __init__(self, data: Any, arrived_at: str = network.LOOPBACK) -> None:
        super().__init__(data, arrived_at)
        self.initial["ICTAL_NTFY_URL"] = self.summary()

    @classmethod
    def summary(cls) -> str:
        """An address from the environment may hold a password."""
        url = urlsplit(settings.ICTAL_NTFY_URL)
        return url._replace(netloc=url.netloc.rpartition("@")[2]).geturl()

    def typed(self) -> dict[str, str]:
        url = self.cleaned_data["ICTAL_NTFY_URL"].rstrip("/")
        if set(url) & set("@?#"):
            raise ValidationError({"ICTAL_NTFY_URL": "Give only the server's address."})
        # One server's token is never sent to another.
        token = super().typed() if url == self.summary() else self.cleaned_data
        return {"ICTAL_NTFY_URL": url, "ICTAL_NTFY_TOKEN": token["ICTAL_NTFY_TOKEN"]}

    def trial(self, values: dict[str, str]) -> str:
        return trials.ntfy(values["ICTAL_NTFY_URL"], values["ICTAL_NTFY_TOKEN"])

    def follow_up(self, saved: dict[str, str]) -> list[str]:
        warnings = super().follow_up(saved)
        if addresses.is_local(saved.get("ICTAL_NTFY_URL", "")):
            warnings.append(
                "Contacts are given this ntfy address, and no phone can reach it. "
                "Change it to the server's address on the home network."
            )
        return warnings


class HeartbeatForm(SettingsForm):
    title = "The heartbeat"
    names = secrets = ("ICTAL_HEARTBEAT_URL",)
    ICTAL_HEARTBEAT_URL = _secret("The monitor's ping address")

    @classmethod
    def summary(cls) -> str:
        """Whoever knows the rest of the address can send the pings in Ictal's place."""
        return urlsplit(settings.ICTAL_HEARTBEAT_URL).hostname or ""

    def trial(self, values: dict[str, str]) -> str:
        return trials.heartbeat(values["ICTAL_HEARTBEAT_URL"])


FORMS: dict[str, type[SettingsForm]] = {
    "network": NetworkForm,
    "push": PushForm,
    "modem": ModemForm,
    "twilio": TwilioForm,
    "heartbeat": HeartbeatForm,
}
