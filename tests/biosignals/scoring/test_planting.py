import numpy as np
import pytest

from biosignals import BadInput, Detector, Level, Recording, Signal, Verdict
from biosignals.detectors.osd import Osd
from biosignals.scoring.candidates import line_up
from biosignals.scoring.evaluation import Evaluation
from biosignals.scoring.figures import wilson_interval
from biosignals.scoring.loss import Loss, seeded
from biosignals.scoring.page import page_of
from biosignals.scoring.planting import plant, random_moment, stretches_in
from biosignals.scoring.scores import delays_after
from biosignals.scoring.tables import tables_of
from tests.biosignals.scoring.test_evaluation import save


def wrist(seconds, *shakes, hz=25, down=(0, 0, 1), **labels):
    """A still wrist that shakes at 5 Hz during each (start, end): `osd` alarms within 20 s."""
    times = np.arange(seconds * hz) / hz
    size = np.ones(len(times))
    for start, end in shakes:
        size += 0.3 * np.sin(2 * np.pi * 5 * times) * ((times >= start) & (times < end))
    return Recording({"acc": Signal("acc", hz, np.outer(size, down))}, **labels)


def seizure(shakes=True, **labels):
    return wrist(100, *[(20, 70)] * shakes, seizures=[(20, 70)], subject="ana", **labels)


def report_of(sources, lives=(), names=("osd",), jobs=1, **options):
    return Evaluation(line_up(names, {}, None, {}), **options).run(sources, jobs, lives=lives)


@pytest.mark.parametrize("hz", [20, 25, 32, 100])
def test_a_past_takes_a_magnitudes_rate_and_level_and_moves_as_much_as_it_did(hz):
    clip = Recording({"acc_mag": Signal("acc_mag", 25, np.full(500, 1.6), 3)}, [(8, 15)])
    planted, seam = plant(clip, wrist(700, (100, 200), hz=hz), 50, 650)
    (motion,) = planted.signals.values()
    assert (motion.name, motion.hz, seam) == ("acc_mag", 25, 600)
    assert planted.seizures == [(605, 612)]
    assert motion.between(60, 140).values.std() == pytest.approx(0.3 / 2**0.5, rel=0.01)
    assert motion.between(300, 700).values == pytest.approx(1.6, abs=1e-3)


@pytest.mark.parametrize("down", [(0.6, 0.8, 0), (0, 0, 1), (0, 0, -1), (0, 1.05, 0)])
def test_three_axes_are_turned_so_that_gravity_matches(down):
    planted, seam = plant(wrist(20, down=down), wrist(700, (100, 200)), 50, 650)
    motion = planted.signals["acc"]
    assert np.abs(motion.between(seam - 100, seam + 20).values - down).max() < 1e-6
    assert motion.between(60, 140).values.var(axis=0).sum() == pytest.approx(0.3**2 / 2, rel=0.01)


def test_a_past_that_ends_in_mid_movement_meets_a_clip_that_begins_with_a_gap():
    clip = wrist(20, down=(1, 0, 0))
    clip.signals["acc"].values[:50] = np.nan
    planted, seam = plant(clip, wrist(700, (0, 700)), 50, 650.07)
    last, first = planted.signals["acc"].between(seam - 0.04, seam + 0.04).values
    assert last == pytest.approx(first)


def test_a_life_with_only_a_magnitude_makes_the_clip_one():
    life = Recording({"acc_mag": Signal("acc_mag", 25, np.ones(700 * 25))})
    assert list(plant(seizure(), life, 50, 650)[0].signals) == ["acc_mag"]


def test_the_pulse_has_no_step_and_no_signal_begins_or_ends_at_the_seam():
    clip, life = seizure(), wrist(700)
    clip.signals["hr"] = Signal("hr", 0.2, np.array([60.0, 60, 120]))
    clip.signals["spo2"] = Signal("spo2", 1, np.full(100, 95.0))
    life.signals["hr"] = Signal("hr", 1, np.repeat([120.0, 80], 350))
    life.signals["eda"] = Signal("eda", 4, np.ones(2800))
    planted, seam = plant(clip, life, 50, 653)
    assert list(planted.signals) == ["acc", "hr"]
    pulse = planted.signals["hr"]
    assert pulse.between(seam - 10, seam + 15).values.tolist() == [60, 60, 60, 60, 120]
    assert (pulse.hz, pulse.values[0]) == (0.2, 90)


def test_moments_avoid_long_gaps_and_seizures_and_vary_the_phase():
    life = wrist(3000, seizures=[(2000, 2050)])
    life.signals["acc"].values[1000 * 25 : 1010 * 25] = np.nan
    life.signals["acc"].values[500 * 25 : 502 * 25] = np.nan
    stretches, random = stretches_in(None, life), seeded(1)
    moments = [random_moment(stretches, random) for _ in range(200)]
    spans = [(0, 1000), (1010, 1970), (2110, 3000)]
    counts = [sum(a <= own.start and own.end <= b for own in moments) for a, b in spans]
    assert sum(counts) == 200
    assert min(counts) > 30
    assert {int(own.end - own.start) for own in moments} == set(range(600, 610))


def test_an_alarm_that_the_past_raised_is_no_catch_but_a_fresh_one_is():
    def delay(*shakes):
        return delays_after(600, wrist(700, *shakes, seizures=[(600, 690)]), Osd())[0]

    assert delay((560, 590)) is None
    assert delay((560, 690)) is None
    assert delay((560, 590), (620, 690)) == 35


class StopsShaking(Detector):
    """Alarms for 20 s, once shaking has been followed by 15 s of stillness."""

    name = "stops"
    needs = (("acc",),)

    def framing(self, signal, hz):
        return 25, 25

    def measure(self, signal, frames, hz, channels):
        return frames.std(axis=1)

    def step(self, state, frames):
        verdicts = []
        for end, row in zip(frames["acc"].ends, frames["acc"].rows, strict=True):
            if max(row) > 0.1:
                if end - state.get("shook", -np.inf) > 1:
                    state["onset"] = end - 1
                state["shook"] = end
            elif 15 <= end - state.get("shook", -np.inf) < 35:
                verdicts.append(Verdict(end, Level.ALARM, onset=state["onset"]))
        return verdicts


def test_a_chore_that_the_seam_cuts_short_is_no_catch():
    def delay(detector, *shakes):
        return delays_after(600, wrist(720, *shakes, seizures=[(620, 690)]), detector)[0]

    assert delay(StopsShaking(), (500, 600)) is None
    assert delay(StopsShaking(), (500, 600), (640, 660)) == 55
    assert delay(Osd(), (590, 605)) is None
    assert delay(Osd(), (600, 690)) == 0  # Shaking in the clip may begin before its label.


def test_planted_episodes_count_once_beside_the_false_alarms_of_their_life(tmp_path):
    clips = save(
        tmp_path / "clips",
        seizure(False, group="first", label="tonic-clonic"),
        seizure(group="first"),
        seizure(False, group="second"),
        wrist(700, seizures=[(650, 690)]),
    )
    lives = save(tmp_path / "<work>", wrist(3600, (10, 40)))
    lives += save(tmp_path / "bed", wrist(700))
    report = report_of(clips, lives, repeats=4)
    work, bed = report["detectors"][0]["planted"].values()
    interval = pytest.approx(wilson_interval(1, 2), abs=1e-4)
    assert work["caught"] == {"count": 1, "of": 2, "share": 0.5, "interval": interval}
    assert work["tonic_clonic_caught"]["share"] == 1
    assert work["episodes"] == {"clips/ana/first": 1, "clips/ana/second": 0}
    assert 10 < work["median_delay"] < 20
    assert (work["false_alarms_per_24h"], bed["false_alarms_per_24h"]) == (24, 0)
    assert ["only a clip" in skip["reason"] for skip in work["skipped"]] == [True]
    page = page_of(report)
    assert "50% at 24.0 a day" in page
    assert "from rest" in page
    assert "<work>" not in page


def test_a_planted_seizure_is_judged_by_a_fit_that_never_saw_its_group(tmp_path, monkeypatch):
    deaf = Osd({"power": 1_000_000})
    monkeypatch.setattr(Osd, "held_out_from", lambda self, group: deaf if group == "a" else self)
    clips = save(tmp_path / "clips", seizure(group="a"), seizure(group="b"))
    report = report_of(clips, save(tmp_path / "bed", wrist(700, group="c")), repeats=1)
    assert list(report["detectors"][0]["planted"]["bed"]["episodes"].values()) == [0, 1]


@pytest.mark.slow
def test_only_the_seed_changes_the_moments_and_the_lost_windows(tmp_path):
    clips = save(tmp_path / "clips", seizure(group="a"), seizure(group="b"))
    lives = save(tmp_path / "bed", wrist(700), wrist(800))

    def scores(**options):
        names = ["osd", "osd:low=3"]
        report = report_of(clips, lives, names, loss=Loss(0.1, 2), repeats=3, **options)
        return [(own["planted"], own["under_loss"]) for own in report["detectors"]]

    first, twin = scores()
    assert first == twin
    assert scores(jobs=2)[0] == first
    assert all(a != b for a, b in zip(scores(seed=1)[0], first, strict=True))


def test_whole_windows_are_lost_in_all_signals_together():
    recording = wrist(4000)
    recording.signals["hr"] = Signal("hr", 1, np.full(3990, 60), 10)
    lossy = Loss(0.2, 2).applied_to(recording, seeded(0)).signals
    lost = np.isnan(lossy["acc"].values[:, 0])
    assert lost.mean() == pytest.approx(0.2, abs=0.03)
    assert len(set(np.flatnonzero(np.diff(lost)) % 50)) == 1
    assert np.array_equal(np.isnan(lossy["hr"].values), lost[250::25])
    assert np.isfinite(recording.signals["acc"].values).all()


def test_loss_costs_catches_but_no_hours(tmp_path):
    clips, lives = save(tmp_path / "clips", seizure()), save(tmp_path / "bed", wrist(3600))
    report = report_of(clips, lives, loss=Loss(0.15, 2), repeats=12)
    (osd,) = report["detectors"]
    assert osd["sets"]["bed"]["hours"] == osd["planted"]["bed"]["hours"] == 1
    for figures in (osd["planted"]["bed"], osd["under_loss"]["clips"]):
        assert figures["lossless"]["caught"]["share"] == 1
        assert 0 < figures["kept"] == figures["caught"]["share"] < 1
    assert len(tables_of(report)[1].rows) == 2


def test_the_magnitude_of_a_tilted_wrist_is_1_g(tmp_path):
    sources = save(tmp_path, wrist(20, down=(0.58, 0.58, 0.58)))
    evaluation = Evaluation([], magnitude=True)
    (motion,) = evaluation._read(sources[0])[0].signals.values()
    assert motion.name == "acc_mag"
    assert motion.values == pytest.approx(1, abs=0.01)


PULSE = {"hr": Signal("hr", 1, np.full(700, 60.0))}


@pytest.mark.parametrize(
    ("clip", "life", "cause"),
    [
        (wrist(100), wrist(700), "no seizure to plant .* none has a seizure marked"),
        (Recording(PULSE, [(5, 9)]), wrist(700), "no seizure to plant .* acc or acc_mag"),
        (seizure(), wrist(600), "cannot plant in bed: it is too short"),
        (seizure(), Recording(PULSE), "cannot plant in bed: it has no motion"),
    ],
)
def test_what_cannot_be_planted_is_named(tmp_path, clip, life, cause):
    with pytest.raises(BadInput, match=cause):
        report_of(save(tmp_path / "clips", clip), save(tmp_path / "bed", life))
