"""Set-up for sirens: adding one, testing it, quieting its chime, and removing it."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils import timezone
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.http import require_POST

from alerts.models import Siren
from alerts.sirens import on_server
from core import addresses
from ictal_client.siren import speaker
from patients import access
from patients.models import Patient
from patients.tokens import digest_of, new_secret
from portal.double_taps import repeatable
from portal.family.views.base import changed, confirm_deletion, of_patient, page
from portal.pages import posted

_ELSEWHERE = "elsewhere"


class NewSirenForm(forms.Form):
    name = forms.CharField(label="Where does it stand?", max_length=60, initial="Parents' bedroom")

    def __init__(self, data: Any, user: Any) -> None:
        super().__init__(data)
        choices = [(_ELSEWHERE, "That of another Raspberry Pi, or other Linux machine")]
        # The server may stand in somebody else's home.
        if access.is_administrator(user):
            own = [(device, f"The server's {title}") for device, title in speaker.cards().items()]
            choices = [(speaker.DEFAULT, "The server's usual one"), *own, *choices]
        # ALSA can be made to run a program by a device's name, so only those listed are accepted.
        self.fields["device"] = forms.ChoiceField(
            label="Which speaker?", choices=choices, initial=choices[0][0], widget=forms.RadioSelect
        )


@of_patient("set-up")
def overview(request: Any, patient: Patient) -> HttpResponse:
    form = NewSirenForm(posted(request), request.user)
    if not form.is_valid():
        return page(request, "sirens", form=form)
    name, device = form.cleaned_data["name"], form.cleaned_data["device"]
    if device != _ELSEWHERE:
        siren = patient.sirens.create(name=name, device=device)
        on_server.mark_if_needed()
        changed(request, f"added siren {siren.pk}", "Added. Test it once it is ready.")
        return redirect("family-sirens", patient.pk)
    # The address is in the response itself: a redirect would have to keep it somewhere.
    secret = new_secret()
    siren = patient.sirens.create(name=name, digest=digest_of(secret))
    changed(request, f"added siren {siren.pk}")
    site = addresses.for_devices()
    shown = {"address": f"{site}/siren/#{secret}", "is_local": addresses.is_local(site)}
    shown["at_home"] = bool(addresses.on_home_network())
    return page(request, "siren_address", siren=siren, **shown)


@of_patient("set-up")
@require_POST
def test(request: Any, patient: Patient, siren_id: int) -> HttpResponse:
    siren = get_object_or_404(patient.sirens, pk=siren_id)
    Siren.objects.filter(pk=siren.pk).update(test_asked_at=timezone.now(), tested_at=None)
    changed(request, f"tested siren {siren.pk}")
    return _back(request, patient)


@of_patient("set-up")
@require_POST
def heard(request: Any, patient: Patient, siren_id: int) -> HttpResponse:
    siren = get_object_or_404(patient.sirens, pk=siren_id)
    if siren.tested_at is None:  # Someone else has answered already.
        return _back(request, patient)
    was_heard = "yes" in request.POST
    confirmed_at = timezone.now() if was_heard else None
    changes = {"confirmed_at": confirmed_at, "test_asked_at": None, "tested_at": None}
    Siren.objects.filter(pk=siren.pk).update(**changes)
    changed(request, f"siren {siren.pk}: {'heard' if was_heard else 'not heard'}")
    if not was_heard:
        messages.warning(
            request,
            "Check that the speaker is on and turned up, and that it is the one that you chose. "
            "Until a test is heard, this siren does not count as waking anyone.",
        )
    return _back(request, patient)


@repeatable
@of_patient("siren", carers=True)
@require_POST
def hush(request: Any, patient: Patient) -> HttpResponse:
    patient.sirens.update(hushed_at=timezone.now())
    changed(request, "quieted the sirens", "Quiet for an hour. New trouble still sounds.")
    return redirect("family-now", patient.pk)


@of_patient("set-up")
def delete(request: Any, patient: Patient, siren_id: int) -> HttpResponse:
    siren = get_object_or_404(patient.sirens, pk=siren_id)
    consequence = "It will sound for no more alerts."
    if not siren.device:
        consequence += " Switch its machine off first, or it will chime for having lost Ictal."
    title = f"the siren {siren}"
    answer = confirm_deletion(request, patient, siren, title, consequence, "family-sirens")
    on_server.mark_if_needed()
    return answer


def _back(request: Any, patient: Patient) -> HttpResponse:
    """Return to the page that showed the sirens' card, which more than one page does."""
    origin = request.headers.get("Referer", "")
    if url_has_allowed_host_and_scheme(origin, request.get_host()):
        return redirect(f"{origin}#sirens")
    return redirect("family-sirens", patient.pk)
