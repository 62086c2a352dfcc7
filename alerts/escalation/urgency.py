"""The rules by which a seizure counts as prolonged, or as part of a cluster."""

from datetime import timedelta

from django.db.models import Q, Sum

from alerts.models import Alert
from biosignals.seizure_types import FALL
from detection.models import Episode

#: No seizure counts as prolonged before this many minutes.
SHORTEST_LIMIT = 5


def limit_minutes(episode: Episode) -> int:
    """When to treat a seizure as status epilepticus (Trinka et al. 2015, PMID 26336950)."""
    types = episode.possible_types
    is_mild = all(each.endswith("consciousness") or each == "absence" for each in types)
    return 10 if is_mild else SHORTEST_LIMIT


def makes_a_cluster(episode: Episode) -> bool:
    """Whether this seizure completes a cluster. Earlier false alarms and falls do not count."""
    if episode.drill:
        return False
    patient = episode.patient
    earlier = patient.episodes.filter(
        drill=False,
        onset__gt=episode.onset - timedelta(hours=patient.cluster_hours),
        onset__lt=episode.onset,
    ).exclude(source=Episode.Source.UPLOAD)
    dismissed = (Alert.State.FALSE_ALARM, Alert.State.CANCELLED, Alert.State.SILENCED)
    # An episode that alerted again after it was dismissed is judged by its later alert.
    told = patient.alerts.filter(episode__in=earlier).exclude(state=Alert.State.REPLACED)
    outcomes = dict(told.order_by("pk").values_list("episode", "state"))
    doubtful = (
        Q(status=Episode.Status.REJECTED)
        | Q(source=Episode.Source.HELP)
        | Q(type=FALL)
        | Q(pk__in=[episode for episode, state in outcomes.items() if state in dismissed])
    )
    seizures = earlier.filter(Q(status=Episode.Status.CONFIRMED) | ~doubtful)
    return (seizures.aggregate(all=Sum("count"))["all"] or 0) + 1 >= patient.cluster_count
