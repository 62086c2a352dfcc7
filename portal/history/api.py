"""A patient's figures as the REST API gives them."""

from math import isfinite
from typing import Any

from rest_framework.serializers import (
    BooleanField,
    CharField,
    ChoiceField,
    DateField,
    DictField,
    FloatField,
    IntegerField,
    ListField,
    Serializer,
    SerializerMethodField,
)

from portal.history.comparisons import Outcome
from portal.history.entries import CONFIRMED, EpisodeSummary
from portal.history.summary import Summary


class _FiniteField(FloatField):
    def to_representation(self, value: float) -> Any:
        return value if isfinite(value) else None


class CountsSerializer(Serializer):
    days = IntegerField(help_text="The days that were recorded.")
    seizures = IntegerField()
    unsettled = IntegerField(help_text="Unreviewed or unsure events, which the rate leaves out.")
    rate = FloatField(help_text="Seizures per 30 recorded days.")


class PeriodSerializer(CountsSerializer):
    first = DateField()
    last = DateField()
    counts = DictField(child=IntegerField(), help_text="Events by status.")
    types = DictField(child=IntegerField(), help_text="Seizures by type.")
    monitored = FloatField(help_text="The share since enrolment, without diary time, from 0 to 1.")
    diary_days = IntegerField(help_text="The days that only a diary covers.")
    caveats = CharField(help_text="What to say beside the rate.")
    free_days = ListField(child=DateField())
    missed_doses = ListField(child=DateField(), source="missed_dose_days")


class TrendSerializer(Serializer):
    recent = PeriodSerializer(help_text="The last 30 days.")
    before = PeriodSerializer(allow_null=True, help_text="The 30 before, if all were recorded.")
    words = CharField()


class RatioSerializer(Serializer):
    value = _FiniteField(allow_null=True, help_text="Null if there was no seizure before.")
    low = FloatField(help_text="The lower end of the 95% interval.")
    high = _FiniteField(allow_null=True)


class ComparisonSerializer(Serializer):
    type = CharField(help_text="Empty for all seizures together.")
    before = CountsSerializer()
    after = CountsSerializer()
    ratio = RatioSerializer(allow_null=True, help_text="The rate after over the rate before.")
    outcome = ChoiceField(Outcome.choices)
    change = CharField(help_text="The ratio as a percentage, or why there is none.")


class TreatmentSerializer(Serializer):
    letter = CharField(help_text="Its mark on the charts.")
    change = CharField(source="change.text", allow_null=True)
    period = PeriodSerializer()
    baseline = PeriodSerializer(allow_null=True)
    first_step = CharField(help_text="The letter of an earlier change that is judged with it.")
    comparisons = ComparisonSerializer(many=True)
    cautions = ListField(child=CharField())


class TrackRecordSerializer(Serializer):
    tested = FloatField(help_text="Seizures foretold from earlier days. A cluster counts as one.")
    auc = FloatField(help_text="Chance gives 0.5.")
    hits = FloatField(help_text="The share of them that came in the hours named beforehand.")
    chance = FloatField(help_text="The share that chance gives.")
    p_value = FloatField()


class HoursOfRiskSerializer(Serializer):
    shown = BooleanField(help_text="Whether the pattern has beaten chance.")
    hours = ListField(child=IntegerField(), help_text="From 0 to 23. Empty unless shown.")
    finding = CharField()
    track_record = TrackRecordSerializer(source="pattern", allow_null=True)
    caution = CharField()


class CountedEpisodeSerializer(Serializer):
    id = IntegerField(source="pk")
    day = DateField()
    onset = SerializerMethodField(help_text="Null if only the day is known.")
    count = IntegerField()
    seconds = FloatField()
    status = CharField()

    def get_onset(self, entry: EpisodeSummary) -> str | None:
        return entry.onset.isoformat() if entry.timed else None


class ClusterSerializer(Serializer):
    first = DateField()
    count = IntegerField()
    episodes = SerializerMethodField()

    def get_episodes(self, cluster: Any) -> list[int]:
        return [entry.pk for entry in cluster.entries]


class HistorySerializer(Serializer):
    period = PeriodSerializer()
    months = PeriodSerializer(many=True, source="period.months")
    trend = TrendSerializer()
    last_seizure = CountedEpisodeSerializer(allow_null=True)
    days_since_seizure = IntegerField(allow_null=True)
    long = CountedEpisodeSerializer(many=True, source="period.long", help_text="5 minutes or more.")
    clusters = ClusterSerializer(many=True, source="period.clusters")
    treatments = TreatmentSerializer(many=True, help_text="Newest first.")
    by_hour = SerializerMethodField(help_text="Seizures in each hour from 0 to 23.")
    hours_of_risk = HoursOfRiskSerializer()
    untimed = IntegerField(help_text="Possible seizures with a day and no time.")
    undated = IntegerField(source="history.undated", help_text="Those in no figure.")
    median_length = FloatField(allow_null=True, help_text="In seconds, as are the next two.")
    longest = FloatField(allow_null=True)
    median_answer = FloatField(allow_null=True)
    unanswered = IntegerField()

    def get_by_hour(self, summary: Summary) -> list[int]:
        return [summary.by_hour[hour, CONFIRMED] for hour in range(24)]
