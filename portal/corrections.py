"""What both of an episode's pages do alike: keeping its rescue doses, and taking back a review."""

from typing import Any

from django.utils import timezone

from detection.episodes import reviews
from detection.models import Episode, RescueDose
from patients import access, audit
from portal.review_forms import DoseForm


class Doses:
    """A form for each of an episode's doses, and one for a new dose, all sent together.

    ``doing`` names the button that was pressed: ``dose`` adds one, and ``remove-7`` removes one.
    Whatever else was typed is saved too.
    """

    def __init__(self, episode: Episode, data: Any = None, doing: str = "") -> None:
        self.episode, data = episode, data or {}
        given = list(episode.rescue_doses.all())
        self.removed = [dose for dose in given if doing == f"remove-{dose.pk}"]
        self.stored = []
        for dose in given:
            was_sent = f"dose-{dose.pk}-medicine" in data and dose not in self.removed
            self.stored.append(
                DoseForm(episode, data if was_sent else None, dose, f"dose-{dose.pk}")
            )
        is_typed = data.get("dose-medicine") or data.get("dose-dose")
        self.new = DoseForm(episode, data if is_typed or doing == "dose" else None)
        self._offer_again(data, {form.prefix for form in self.stored})

    def is_valid(self) -> bool:
        return all(form.is_valid() for form in self._sent)

    def save(self, user: Any) -> list[str]:
        """Save and audit, and say what was done."""
        done, known = [], {form.instance.pk for form in self.stored}
        for form in self._sent:
            if form.is_new:
                form.instance.recorded_by = user
            elif form.edited:
                access.require_own_entry(
                    user, self.episode.patient_id, form.instance.recorded_by_id
                )
            dose = form.save()
            if form.is_new and dose.pk in known:
                done.append(f"{dose} was already recorded. For a second dose, give its own time.")
            elif form.is_new or form.old:
                done.append(
                    self._note(user, dose, "added" if form.is_new else "corrected", form.old)
                )
        for dose in self.removed:
            access.require_own_entry(user, self.episode.patient_id, dose.recorded_by_id)
            done.append(self._note(user, dose, "removed", audit.values_of(dose)))
            dose.delete()
        return done

    @property
    def _sent(self) -> list[DoseForm]:
        return [form for form in (*self.stored, self.new) if form.is_bound]

    def _offer_again(self, data: Any, prefixes: set[str | None]) -> None:
        """Offer as a new dose one that was being corrected when someone else removed it."""
        for key in data:
            prefix = key.removesuffix("-shown")
            if prefix == key or not prefix.startswith("dose-") or prefix in prefixes:
                continue
            form = DoseForm(self.episode, data, prefix=prefix)
            if form.was_typed_in() and not self.new.is_bound:
                typed = {f"dose-{field.name}": field.data for field in form}
                self.new = DoseForm(self.episode, typed)
                message = "Someone else has removed this dose. Save again to add it back."
                self.new.add_error("medicine", message)

    def _note(self, user: Any, dose: RescueDose, what: str, old: dict[str, Any]) -> str:
        subject = f"episode {self.episode.pk}: {audit.name_of(dose)} {what}"
        audit.record(user, self.episode.patient_id, "change", subject, old)
        return f"{dose}, at {timezone.localtime(dose.given_at):%H:%M}, is {what}."


def take_back(episode: Episode, user: Any, doing: str) -> str:
    """Remove the review that a button named ``take-back-7`` stands for. Says what became of it."""
    review = next((one for one in episode.reviews.all() if doing == f"take-back-{one.pk}"), None)
    if review is None:
        return "That review was already taken back."
    if not reviews.removable(episode, user, [review]):
        return reviews.NOT_YOURS
    subject, old = f"episode {episode.pk}: review {review.pk} taken back", audit.values_of(review)
    reviews.remove(review)
    audit.record(user, episode.patient_id, "change", subject, old)
    return "The review is taken back."
