"""The admin pages for episodes: the list, the review queue, and one episode with its clip."""

from typing import Any
from urllib.parse import urlencode

from django.contrib import admin
from django.db.models import Exists, OuterRef, Q, QuerySet, prefetch_related_objects
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.html import format_html, format_html_join

from alerts.models import Delivery, Response
from detection.episodes import reviews
from detection.models import Clip, Episode, Review
from patients import access, places, rows
from patients.admin_base import PatientListFilter, PatientScopedAdmin, ReadOnly, local_time
from portal import corrections, ending, history
from portal.clinic import viewer
from portal.history import details
from portal.review_forms import ReviewForm
from portal.templatetags import formatting

#: ``?queue=all`` goes through every patient's episodes. Any other value is one patient's id.
EVERYONE = "all"


@admin.register(Episode)
class EpisodeAdmin(ReadOnly, PatientScopedAdmin):
    """An episode changes only through reviews, so that no opinion replaces another."""

    list_display = ["began", "patient", "verdict", "kind", "length", "reason", "source", "marks"]
    list_filter = [("patient", PatientListFilter), "status", "type", "source", "drill", "onset"]
    search_fields = ["patient__name", "reason", "notes"]
    show_full_result_count = False

    def get_queryset(self, request: HttpRequest) -> QuerySet[Episode]:
        return details.with_marks(super().get_queryset(request).select_related("patient"))

    def get_urls(self) -> list[Any]:
        return [
            self.route("review/", self.review_queue, "queue"),
            self.route("<int:pk>/traces/", self.traces, "traces"),
            *super().get_urls(),
        ]

    def review_queue(self, request: HttpRequest) -> HttpResponse:
        scope = request.GET.get("queue", EVERYONE)
        if first := history.awaiting_review(self._within(request, scope)).first():
            return redirect(_address(first, scope))
        return self.page(request, "ictal/queue_empty", title="Review queue", opts=None)

    def change_view(
        self, request: HttpRequest, object_id: str, form_url: str = "", extra_context: Any = None
    ) -> HttpResponse:
        episode, scope = self.row_or_404(request, object_id), request.GET.get("queue", "")
        episodes = self._within(request, scope)
        following = _next_in_queue(episodes, episode) if scope else None
        doing = request.POST.get("do", "review") if request.method == "POST" else ""
        review = ReviewForm(episode, request.POST if doing == "review" else None)
        refused = None

        if recorded := review.record(request.user):
            self._note(request, episode, f"reviewed as {recorded.verdict}", recorded.replaced)
            stays = request.POST.get("stay")  # Something else on the page is not saved yet.
            if scope and not (stays or ending.context(episode, request.user).get("offer_to_end")):
                queue = f"{reverse('admin:detection_episode_queue')}?queue={scope}"
                return redirect(_address(following, scope) if following else queue)
        elif doing == "end-alert":
            if ending.end_as_false_alarm(episode, request.user):
                self._note(request, episode, "alert ended as a false alarm")
        elif doing.startswith("take-back-"):
            self.message_user(request, corrections.take_back(episode, request.user, doing))
        elif doing in ("", "review") or (refused := self._save_doses(request, episode, doing)):
            return self.page(
                request,
                "ictal/episode",
                **_described(episode, request.user),
                **ending.context(episode, request.user),
                review=review,
                doses=refused or corrections.Doses(episode),
                queue=scope,
                left=history.awaiting_review(episodes).count() if scope else 0,
                following=_address(following, scope) if following else "",
            )
        return redirect(_address(episode, scope))

    def _save_doses(
        self, request: HttpRequest, episode: Episode, doing: str
    ) -> corrections.Doses | None:
        """Returns the forms if one of them is refused."""
        with rows.editing(episode.patient_id):
            doses = corrections.Doses(episode, request.POST, doing)
            if not doses.is_valid():
                return doses
            for news in doses.save(request.user):
                self.message_user(request, news)
        return None

    def traces(self, request: HttpRequest, pk: int) -> HttpResponse:
        episode = self.row_or_404(request, pk)
        view = viewer.ViewForm(request.GET)
        if not view.is_valid():
            return JsonResponse({"errors": view.errors}, status=400)
        clip = get_object_or_404(Clip, episode=episode)
        clip.episode = episode
        return HttpResponse(viewer.as_json(clip, view), content_type="application/json")

    def _within(self, request: HttpRequest, scope: str) -> QuerySet[Episode]:
        episodes = self.get_queryset(request)
        # A member of staff may be family to a patient. Their review then has no doctor's rank.
        own = Review.objects.filter(episode=OuterRef("pk"), user=request.user.pk, outdated=False)
        if not access.is_administrator(request.user):
            episodes = episodes.exclude(Exists(own))
        if scope in ("", EVERYONE):
            return episodes
        if not (patient := _number(scope)):
            raise Http404
        return episodes.filter(patient=patient)

    def _note(self, request: HttpRequest, episode: Episode, what: str, old: Any = None) -> None:
        self.record_change(request, episode, what, old)
        link = _address(episode), episode, what
        self.message_user(request, format_html('<a class="link" href="{}">{}</a>: {}.', *link))

    @admin.display(ordering="onset", description="onset")
    def began(self, episode: Episode) -> str:
        if episode.timed:
            return local_time(episode.patient, episode.onset)
        with timezone.override(episode.patient.zone):
            return formatting.began(episode, "d M Y")

    @admin.display(ordering="type", description="type")
    def kind(self, episode: Episode) -> str:
        return details.kind(episode)

    @admin.display(ordering="status")
    def verdict(self, episode: Any) -> str:
        status = "withdrawn" if episode.withdrawn else episode.status
        return format_html('<span class="tag {0}">{0}</span>', status)

    def length(self, episode: Episode) -> str:
        return details.length(episode)

    def marks(self, episode: Any) -> str:
        marks = {"drill": episode.drill, "simulated": episode.patient.simulated}
        marks["video"] = episode.has_video
        shown = ([mark] for mark, applies in marks.items() if applies)
        return format_html_join(" ", '<span class="tag">{}</span>', shown)


def _number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 19 else None


def _address(episode: Episode, scope: str = "") -> str:
    address = reverse("admin:detection_episode_change", args=[episode.pk])
    return f"{address}?{urlencode({'queue': scope})}" if scope else address


def _described(episode: Episode, user: Any) -> dict[str, Any]:
    """The template context that describes an episode."""
    deliveries = Delivery.objects.filter(alert__episode=episode).select_related("alert")
    answers = Response.objects.filter(alert__episode=episode)
    told = [(d.attempted_at or d.created_at, d, None) for d in deliveries]
    lat, lon = episode.lat, episode.lon
    return {
        "title": str(episode),
        "original": episode,
        "episode": episode,
        "patient": episode.patient,
        "ongoing": episode.ongoing(timezone.now()),
        "has_clip": Clip.objects.filter(episode=episode).exists(),
        "unwanted_styles": viewer.unwanted_styles,
        "map": "" if lat is None or lon is None else places.map_link(lat, lon),
        "alerts": episode.alerts.order_by("created_at"),
        "timeline": sorted([*told, *((a.at, None, a) for a in answers)], key=lambda row: row[0]),
        "reviews": _reviews(episode),
        "removable": reviews.removable(episode, user, list(episode.reviews.all())),
        "causes": reviews.USUAL_CAUSES,
    }


def _reviews(episode: Episode) -> list[Any]:
    """The episode's reviews, starting with the one that decides its status."""
    prefetch_related_objects([episode], "reviews__user")
    return reviews.ranked(episode)[::-1]


def _next_in_queue(episodes: QuerySet[Episode], current: Episode) -> Episode | None:
    """The next older episode that awaits review or, after the oldest, the newest again."""
    others = history.awaiting_review(episodes).exclude(pk=current.pk)
    older = Q(onset__lt=current.onset) | Q(onset=current.onset, pk__lt=current.pk)
    return others.filter(older).first() or others.first()
