"""Clips, with their samples."""

from typing import Any

import numpy as np
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from biosignals.units import SIGNALS
from detection.api.base import OfEpisodeFilter, ScopedViewSet
from detection.episodes import clips
from detection.models import Clip


class ClipSignalSerializer(serializers.Serializer):
    """One unbroken stretch of one signal. A gap begins another."""

    device = serializers.CharField()
    name = serializers.CharField()
    unit = serializers.CharField()
    hz = serializers.FloatField()
    time = serializers.FloatField(help_text="Of the first sample, in Unix seconds.")
    channels = serializers.ListField(child=serializers.CharField())
    values = serializers.ListField(help_text="Numbers, or rows of them. Null is a missing sample.")


class ClipSerializer(serializers.ModelSerializer):
    patient = serializers.IntegerField(source="episode.patient_id")

    class Meta:
        model = Clip
        fields = ["id", "patient", "episode", "start", "end", "complete"]


class WholeClipSerializer(ClipSerializer):
    signals = serializers.SerializerMethodField()

    class Meta(ClipSerializer.Meta):
        fields = [*ClipSerializer.Meta.fields, "signals"]

    @extend_schema_field(ClipSignalSerializer(many=True))
    def get_signals(self, clip: Clip) -> list[dict[str, Any]]:
        return [
            {
                "device": device,
                "name": signal.name,
                "unit": SIGNALS[signal.name].unit,
                "hz": signal.hz,
                "time": round(signal.start, 6),
                "channels": signal.channels,
                "values": np.ma.masked_invalid(signal.values).tolist(),
            }
            for device, signals in clips.signals_of(clip).items()
            for signal in signals
        ]


class ClipViewSet(ScopedViewSet):
    """The signals around each episode. One clip comes with its samples, and the list without."""

    queryset = Clip.objects.select_related("episode")
    filterset_class = OfEpisodeFilter
    patient_path = "episode__patient"

    def get_serializer_class(self) -> type[ClipSerializer]:
        return WholeClipSerializer if self.action == "retrieve" else ClipSerializer
