"""Videos and photos of episodes."""

from typing import Any

from django.http import HttpResponseBase
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.negotiation import BaseContentNegotiation
from rest_framework.request import Request
from rest_framework.response import Response

from detection.api.base import OfEpisodeFilter, OnPatientsClock, ScopedViewSet
from detection.attachments import previews, storage, transfers
from detection.models import Attachment, Episode
from patients.access import name_of


class AttachmentSerializer(OnPatientsClock, serializers.ModelSerializer):
    class Meta:
        model = Attachment
        fields = [
            *("id", "episode", "media_type", "size", "starts_at"),
            *("added_by", "added_by_name", "created_at"),
        ]
        read_only_fields = sorted(set(fields) - {"starts_at"})


class AttachmentFileSerializer(serializers.Serializer):
    episode = serializers.PrimaryKeyRelatedField(queryset=Episode.objects.all())
    file = serializers.FileField()


class _AnyAccept(BaseContentNegotiation):
    """A client that asks for a video still gets its errors as JSON."""

    def select_renderer(self, request: Request, renderers: Any, format_suffix: Any = None) -> Any:
        return renderers[0], renderers[0].media_type


class AttachmentViewSet(mixins.UpdateModelMixin, mixins.DestroyModelMixin, ScopedViewSet):
    """Videos and photos of episodes. PATCH lines a video up with the signals."""

    queryset = Attachment.objects.select_related("episode")
    filterset_class = OfEpisodeFilter
    patient_path = "episode__patient"

    def get_serializer_class(self) -> type[serializers.Serializer]:
        return AttachmentFileSerializer if self.action == "create" else AttachmentSerializer

    @extend_schema(responses={201: AttachmentSerializer})
    def create(self, request: Request) -> Response:
        """Send a file as multipart form data."""
        with transfers.receiving(request):
            given = self.given(request)
            made = storage.add(given["episode"], given["file"], request.user, name_of(request.user))
        return self.made(made.episode.patient_id, AttachmentSerializer(made), 201)

    @extend_schema(responses={(200, "*/*"): OpenApiTypes.BINARY})
    @action(detail=True, content_negotiation_class=_AnyAccept)
    def content(self, request: Request, pk: str) -> HttpResponseBase:
        """The file itself. A `Range` header is honoured."""
        return transfers.send(request, self.get_object(), to_player=False)

    @extend_schema(responses={(200, previews.MEDIA_TYPE): OpenApiTypes.BINARY})
    @action(detail=True, content_negotiation_class=_AnyAccept)
    def preview(self, request: Request, pk: str) -> HttpResponseBase:
        """A small copy of a photo, or 404 if it has none."""
        return transfers.send_preview(request, self.get_object())
