import numpy as np
import pytest

from biosignals import BadInput, Recording, Signal, make_detector, read, write
from biosignals.detectors.osd import Osd
from biosignals.models import train_model
from biosignals.scoring.candidates import Candidate, line_up
from biosignals.scoring.evaluation import Evaluation, sources_in
from biosignals.scoring.page import page_of
from tests.biosignals.eeg_support import simulated_eeg
from tests.shared_data import real


def jolts(*times, seconds=200, **labels):
    """A still wrist, but for a second at 3 g from each time: `threshold` alarms 0.4 s in."""
    values = np.tile([0.6, 0.6, 0.6], (seconds * 5, 1))
    for time in times:
        values[time * 5 : time * 5 + 5] = [0, 0, 3]
    return Recording({"acc": Signal("acc", 5, values)}, **labels)


def save(folder, *recordings):
    folder.mkdir(exist_ok=True)
    for index, recording in enumerate(recordings):
        write(recording, folder / f"{index}.npz")
    return sources_in([folder])


def scored(sources, text="threshold", **options):
    return Evaluation([Candidate.parse(text)], **options).run(sources)["detectors"][0]


def test_clips_of_one_episode_count_once_and_tonic_clonic_seizures_apart(tmp_path):
    clip = {"seizures": [(50, 100)], "subject": "ana"}
    sources = save(
        tmp_path,
        jolts(group="first", label="tonic-clonic", **clip),
        jolts(60, group="first", **clip),
        jolts(group="second", **clip),
    )
    total = scored(sources)["total"]
    assert (total["caught"]["count"], total["caught"]["of"]) == (1, 2)
    assert total["tonic_clonic_caught"]["share"] == 1
    assert total["median_delay"] == 10.4
    assert total["szcore"]["reference_events"] == 3


def test_a_group_that_is_a_person_is_not_one_episode(tmp_path):
    clip = {"seizures": [(50, 100)], "subject": "ana", "group": "ana"}
    assert scored(save(tmp_path, jolts(60, **clip), jolts(**clip)))["total"]["caught"]["of"] == 2


def test_false_alarms_go_to_their_activity_and_gaps_are_not_hours(tmp_path):
    segments = [(0, 1800, "teeth"), (1800, 3600, "typing")]
    recording = jolts(100, 500, 4000, seconds=9000, segments=segments)
    recording.signals["acc"].values[7200 * 5 :] = np.nan
    day = scored(save(tmp_path / "day", recording))["sets"]["day"]
    assert (day["hours"], day["false_alarms_per_24h"]) == (2, 36)
    rates = {name: own["false_alarms_per_24h"] for name, own in day["activities"].items()}
    assert rates == {"teeth": 96, "typing": 0, "unlabelled": 24}


def test_an_alarm_over_10_s_before_the_onset_is_early(tmp_path):
    clips = [jolts(time, seizures=[(50, 100)]) for time in (38, 42)]
    early = scored(save(tmp_path, *clips, jolts(2, seizures=[(0, 50)])))["total"]["early"]
    assert (early["count"], early["of"]) == (1, 2)


def test_summed_axes_turn_a_tilted_wrist_into_more_than_1_g(tmp_path):
    sources = save(tmp_path, jolts())
    assert scored(sources)["total"]["false_alarms"] == 0
    assert scored(sources, sum_axes=True)["total"]["false_alarms"] == 1


def test_built_in_coefficients_are_asked_to_hold_out_each_group(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(Osd, "held_out_from", lambda self, group: asked.append(group) or self)
    scored(save(tmp_path, jolts(group="a"), jolts(group="b")), "osd")
    assert asked == ["a", "b"]


def test_a_patients_model_never_sees_the_record_that_it_scores(tmp_path):
    """Only one record has a seizure, so that one cannot be scored, whatever others have."""
    sources = save(
        tmp_path,
        simulated_eeg(0, subject="ana", group="monday"),
        simulated_eeg(1, subject="ana", group="monday"),
        simulated_eeg(2, [], subject="ana", group="tuesday"),
        simulated_eeg(3, subject="ben"),
    )
    result = scored(sources, "eeg")
    assert [own["file"] for own in result["recordings"]] == [str(tmp_path / "2.npz")]
    reasons = [skip["reason"] for skip in result["skipped"]]
    assert ["no seizure is marked" in reason for reason in reasons] == [True, True, False]
    assert "no other record" in reasons[2]


def test_a_given_model_is_not_scored_on_what_it_was_fitted_on(tmp_path):
    sources = save(tmp_path, simulated_eeg(0), simulated_eeg(1))
    model = train_model(make_detector("eeg"), [read(sources[0].path)])
    (result,) = Evaluation(line_up([], {}, model, {})).run(sources)["detectors"]
    assert [skip["file"] for skip in result["skipped"]] == [str(sources[0].path)]
    assert result["total"]["caught"]["count"] == 1


def test_what_cannot_be_scored_is_listed_and_the_rest_is_scored(tmp_path):
    (tmp_path / "broken.npz").write_bytes(b"PK\x03\x04 cut short")
    result = scored(save(tmp_path, jolts(), simulated_eeg(0)))
    assert result["total"]["recordings"] == 1
    assert "needs acc or acc_mag" in result["skipped"][0]["reason"]
    assert result["skipped"][1]["file"].endswith("broken.npz")


@pytest.mark.slow
def test_several_processes_give_the_same_report(tmp_path):
    sources = save(tmp_path, jolts(10), simulated_eeg(0), simulated_eeg(1))
    evaluation = Evaluation(line_up(["threshold", "eeg"], {}, None, {}))
    shares = []
    assert evaluation.run(sources, 2, shares.append) == evaluation.run(sources)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_detectors_own_setting_beats_a_shared_one():
    names = ["threshold:trigger=3,block=4", "threshold", "osd"]
    own, shared, other = line_up(names, {"trigger": "2"}, None, {})
    assert (own.build().parameters.trigger, own.build().parameters.block) == (3, 4)
    assert shared.build().parameters.trigger == 2
    assert other.parameters == {}


@pytest.mark.parametrize(
    ("name", "shared", "cause"),
    [
        ("osd:quiet", {}, "write NAME:KEY=VALUE"),
        ("osd:speed=2", {}, "no parameter 'speed'"),
        ("osd", {"speed": "2"}, "no chosen detector has the parameter 'speed'"),
    ],
)
def test_a_mistaken_setting_is_named(name, shared, cause):
    with pytest.raises(BadInput, match=cause):
        line_up([name], shared, None, {})


def test_the_page_has_plots_loads_nothing_and_keeps_labels_as_text(tmp_path):
    recording = jolts(5, 150, seizures=[(150, 190)], segments=[(0, 20, "<img src=x>")])
    sources = save(tmp_path / "<b>", recording)
    page = page_of(Evaluation([Candidate.parse("threshold")]).run(sources))
    assert page.count("<svg") == 3
    assert "&lt;img src=x&gt;" in page
    assert not any(part in page for part in ("<img", "<b>", "<script", "//"))


def test_osd_catches_what_its_original_does_of_the_real_seizures():
    total = scored(sources_in([real("wrist-seizures")]), "osd")["total"]
    assert (total["caught"]["count"], total["caught"]["of"]) == (19, 31)
    assert (total["tonic_clonic_caught"]["count"], total["tonic_clonic_caught"]["of"]) == (9, 13)
    assert total["median_delay"] == 25
