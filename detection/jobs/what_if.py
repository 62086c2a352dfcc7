"""What a setting or a model would have done, over stored windows, reviewed clips and uploads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from typing import Any

from django.utils import timezone

from biosignals import BadInput, Event, Signal
from biosignals.detector import Progress
from biosignals.scoring.szcore import catches
from core.times import to_datetime
from detection.episodes import clips
from detection.jobs import replay, runner, uploads
from detection.jobs.replay import Replay
from detection.jobs.runner import Finish
from detection.jobs.training import reviewed_clips
from detection.models import Episode, Job, TrainedModel, Upload
from detection.tuning import changes
from detection.tuning.setups import Choices, Mode, ModelKey, Setup, choices_of
from devices.models import Device
from devices.storage import windows

DAYS = 30
_MOST_CHANGES = 500
#: The kinds of change, the most serious first.
CHANGES = {
    "lost": "Confirmed seizure no longer caught",
    "caught": "Confirmed seizure now caught",
    "added": "New alarm",
    "dropped": "Alarm no longer raised",
}


@dataclass
class Tally:
    """How one set of detectors did. ``unreviewed`` counts false alarms that nobody has judged."""

    caught: int = 0
    false_alarms: int = 0
    unreviewed: int = 0


@dataclass
class Comparison:
    """The patient's alerting detectors as they are, and as they would be."""

    confirmed: int = 0
    hours: float = 0.0
    before: Tally = field(default_factory=Tally)
    after: Tally = field(default_factory=Tally)
    changes: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(
        self,
        before: list[Event],
        after: list[Event],
        episodes: Sequence[Episode],
        upload: int | None,
    ) -> None:
        """Count one stretch of signal, in which ``episodes`` are known."""
        noted = len(self.changes)
        seizures = [episode for episode in episodes if episode.status == Episode.Status.CONFIRMED]
        self.confirmed += len(seizures)
        for seizure in seizures:
            was, now = (any(_during(e, [seizure]) for e in events) for events in (before, after))
            self.before.caught += was
            self.after.caught += now
            if was != now:
                self._note("lost" if was else "caught", seizure.event, seizure)
        sides = (self.before, before, after, "dropped"), (self.after, after, before, "added")
        for tally, events, others, change in sides:
            for event in events:
                if _during(event, seizures):
                    continue
                episode = _during(event, episodes)
                tally.false_alarms += 1
                tally.unreviewed += not episode or episode.status != Episode.Status.REJECTED
                if not any(catches(other, event.onset, event.end) for other in others):
                    self._note(change, event, episode)
        for found in self.changes[noted:]:
            found["upload"] = upload

    def result(self) -> dict[str, Any]:
        """The comparison in the form of ``Job.result``."""
        self.changes.sort(
            key=lambda change: (list(CHANGES).index(change["change"]), change["onset"])
        )
        was, now = self.before, self.after
        summary = (
            f"Would have caught {now.caught} of {_count(self.confirmed, 'confirmed seizure')}"
            + (f" instead of {was.caught}" if was.caught != now.caught else "")
            + f", with {_count(now.false_alarms, 'false alarm')}"
            + (f" instead of {was.false_alarms}." if was.false_alarms != now.false_alarms else ".")
        )
        shown = {"changes": self.changes[:_MOST_CHANGES], "hours": round(self.hours, 2)}
        return asdict(self) | shown | {"summary": summary}

    def _note(self, change: str, event: Event, episode: Episode | None) -> None:
        times = {
            "onset": to_datetime(event.onset).isoformat(),
            "end": to_datetime(event.end).isoformat(),
        }
        known = {"episode": episode and episode.pk, "status": episode and episode.status}
        self.changes.append({"change": change, **times, "reason": event.reason, **known})


def start(
    patient_id: int,
    name: str,
    user: Any,
    mode: str = Mode.ALERT,
    parameters: Mapping[str, Any] | None = None,
    model: TrainedModel | None = None,
    days: int = DAYS,
) -> Job:
    """Queue a replay of a change to one detector. An argument of None means no change."""
    if model and (model.patient_id, model.detector) != (patient_id, name):
        raise BadInput(f"that model is not this patient's model for {name}")
    if parameters is None:
        parameters = choices_of(patient_id).parameters.get(name, {})
    change = {"detector": name, "mode": mode, "parameters": changes.differences(name, parameters)}
    more = {"model": model and model.pk, "days": days, "after_change": changes.latest(patient_id)}
    return runner.start(patient_id, Job.Kind.WHAT_IF, user, **change, **more)


def run(job: Job, progress: Progress) -> Finish:
    """Replay the change that the job's arguments describe."""
    change = {key: job.arguments[key] for key in ("detector", "mode", "parameters", "model")}
    result = compare(job.patient_id, change, job.arguments["days"], progress).result()
    return lambda: result | {"change": change}


def apply(job: Job, user: Any) -> None:
    """Make the change that a replay, or a proposal, has tried."""
    change = job.result.get("change")
    if not change:
        raise BadInput("this job has no change to apply")
    model = TrainedModel.objects.filter(pk=change["model"]).first()
    name, since = change["detector"], job.patient.setting_changes.all()
    if "after_change" in job.arguments:
        since = since.filter(pk__gt=job.arguments["after_change"])
    else:  # Earlier releases did not note which change was the latest.
        since = since.filter(at__gt=job.created_at)
    with changes.keeping(since.filter(detector=name), job.patient_id):
        changes.change(job.patient_id, name, user, change["mode"], change["parameters"], model)


def compare(
    patient_id: int, change: Mapping[str, Any], days: int, progress: Progress
) -> Comparison:
    """Run the alerting detectors with and without ``change``."""
    name, choices = change["detector"], choices_of(patient_id)
    before = _alerting(choices)
    choices.modes[name], choices.parameters[name] = change["mode"], change["parameters"]
    if model := TrainedModel.objects.filter(pk=change["model"]).first():
        choices.models[name] = ModelKey(model.pk, model.created_at)
    if why := choices.obstacle(name):
        raise BadInput(why)
    after, comparison, seen = _alerting(choices), Comparison(), set()
    for run_through, episodes, names, upload in _replays(
        patient_id, [*before, *after], days, progress, comparison.warnings
    ):
        comparison.add(run_through.events(before), run_through.events(after), episodes, upload)
        comparison.hours += run_through.seconds / 3600
        seen |= names
    if not seen:
        raise BadInput("this patient has no stored windows, reviewed clips or uploads to replay")
    if change["mode"] == Mode.ALERT and (why := choices.obstacle(name, seen)):
        comparison.warnings.append(f"it could not run: {why}")
    if model and model.trained_on:
        comparison.warnings.append(
            "the model was trained on some of these episodes, so it will do less well on new ones"
        )
    return comparison


def _replays(
    patient_id: int, setups: list[Setup], days: int, progress: Progress, warnings: list[str]
) -> Iterator[tuple[Replay, list[Episode], set[str], int | None]]:
    """Replay the stored windows, the uploads, and each reviewed clip that those do not cover.

    Yields each replay with its episodes, the names of its signals, and the id of any upload.
    """
    now = timezone.now()
    since = now - timedelta(days=days)
    devices = list(Device.objects.filter(patient_id=patient_id, drill=False))
    whole, names = Replay(setups), set()
    for share, signals in replay.stored(devices, since, now + clips.MARGIN):
        whole.feed(signals)
        names |= {signal.name for own in signals.values() for signal in own}
        progress(0.7 * share)
    recent = Episode.objects.filter(
        patient_id=patient_id,
        drill=False,
        upload=None,
        onset__gte=since,
        timing=Episode.Timing.TIME,
    )
    covered = [episode for episode in recent if _has_windows(episode, devices)]
    yield whole, covered, names, None
    files = Upload.objects.filter(patient_id=patient_id).exclude(seconds=None)
    # Hours in which no detector could run would make false alarms look rarer than they are.
    usable = [
        pk
        for pk, held in files.values_list("pk", "signals")
        if not all(setup.detector.unable(held) for setup in setups)
    ]
    replayed = []
    # One file at a time is in memory.
    for number, upload in enumerate(u for pk in usable for u in files.filter(pk=pk)):
        try:
            recordings = uploads.dated_recordings(upload)
        except BadInput as error:
            warnings.append(f"only the reviewed clips of {upload.name} were replayed: {error}")
            continue
        replayed.append(upload.pk)
        episodes = list(upload.episodes.all())
        for recording, begins in recordings:
            signals = {0: windows.shifted(list(recording.signals.values()), begins)}
            yield *_replay(setups, signals, uploads.within(episodes, recording, begins)), upload.pk
        progress(0.7 + 0.2 * number / len(usable))
    others = reviewed_clips(patient_id).exclude(episode__upload__in=replayed)
    beyond = list(others.exclude(episode__in=covered))
    for number, clip in enumerate(beyond):
        if signals := clips.signals_by_device(clip):
            yield *_replay(setups, signals, [clip.episode]), clip.episode.upload_id
        progress(0.9 + 0.1 * number / len(beyond))


def _replay(
    setups: list[Setup], signals: dict[int, list[Signal]], episodes: list[Episode]
) -> tuple[Replay, list[Episode], set[str]]:
    one = Replay(setups)
    one.feed(signals)
    return one, episodes, {signal.name for own in signals.values() for signal in own}


def _has_windows(episode: Episode, devices: Sequence[Device]) -> bool:
    span = episode.onset, episode.onset + timedelta(seconds=5)
    return any(windows.overlapping(device.pk, *span).exists() for device in devices)


def _alerting(choices: Choices) -> list[Setup]:
    return [setup for setup in choices.running() if not setup.silent]


def _during(event: Event, episodes: Sequence[Episode]) -> Episode | None:
    return next(
        (e for e in episodes if catches(event, e.onset.timestamp(), e.end.timestamp())), None
    )


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"
