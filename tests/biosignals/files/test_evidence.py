"""What a table leaves unsaid is settled by what it holds: units, the worn device, time, columns."""

import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from biosignals import BadInput, read
from biosignals.files import read_all
from biosignals.files.titles import Titles
from tests.biosignals.files.support import MOTION, TIMES, saved, shaking, table, workbook, zipped

G = 9.80665
PULL = np.tile([0.1, 0.2, 0.95], (len(TIMES), 1))
SHAKE, STILL = 3 * (MOTION - PULL), np.random.default_rng(0).normal(0, 0.003, PULL.shape)
WRIST = "time,seconds_elapsed,gravityX,gravityY,gravityZ,accelerationX,accelerationY,accelerationZ"
NIGHT = datetime(2025, 10, 26, 1, 59, 50)  # noqa: DTZ001 (a device's local clock)


def logged(values, scale, header="time,seconds_elapsed,x,y,z"):
    return table(header, lambda t: f"{(1.7e9 + t) * 1e9:.0f},{t:.2f}", scale, values=values)


def wrist(values, scale=1):
    return logged(np.hstack([PULL, values]), scale, WRIST)


def phone(values, prefix="", scale=G):
    files = {"Accelerometer.csv": logged(values, scale), "Gravity.csv": logged(PULL, scale)}
    return {prefix + name: text for name, text in files.items()}


def motion_of(path, **options):
    return read(path, **options).signals["acc"].values


@pytest.mark.parametrize("scale", [1, G, 1000])
@pytest.mark.parametrize("values", [SHAKE, STILL + 0.01], ids=["shaking", "offset"])
def test_gravity_that_is_given_apart_shows_the_unit(tmp_path, scale, values):
    in_columns = saved(tmp_path, wrist(values, scale), "WristMotion.csv")
    in_files = saved(tmp_path, zipped(phone(values, scale=scale)), "export.zip")
    for path in (in_columns, in_files):
        assert_allclose(motion_of(path), PULL + values, atol=1e-4)


@pytest.mark.parametrize(("scale", "unit"), [(1, "g"), (G, "m/s2"), (1000, "mg")])
def test_with_no_gravity_at_all_the_unit_is_said_to_be_a_guess(tmp_path, scale, unit):
    recording = read(saved(tmp_path, logged(SHAKE, scale), "Accelerometer.csv"))
    assert f" {unit} is a guess" in recording.warnings[0]
    assert_allclose(recording.signals["acc"].values.std(axis=0), SHAKE.std(axis=0), atol=1e-4)


def test_a_stated_unit_that_gravity_belies_is_not_believed_in_silence(tmp_path):
    recording = read(saved(tmp_path, table("time,x (g),y (g),z (g)", scale=64)))
    assert "said to be in g but rests at 6" in recording.warnings[0]


@pytest.mark.parametrize(
    ("files", "device"),
    [
        (phone(STILL) | {"WristMotion.csv": wrist(SHAKE)}, "watch"),
        (phone(-SHAKE) | phone(SHAKE, "Watch") | {"WatchGyroscope.csv": logged(STILL, 1)}, "watch"),
        (phone(SHAKE) | {"WristMotion.csv": wrist(STILL)}, "phone"),
        (phone(SHAKE) | {"Headphone.csv": wrist(-SHAKE)}, "phone"),
    ],
)
def test_the_worn_device_is_chosen(tmp_path, files, device):
    for name, text in files.items():
        saved(tmp_path / "export", text, name)
    for path in (tmp_path / "export", saved(tmp_path, zipped(files), "export.zip")):
        recording = read(path)
        assert_allclose(recording.signals["acc"].values, PULL + SHAKE, atol=1e-4)
        assert any(f"taken from the {device}" in warning for warning in recording.warnings)


def test_the_other_device_can_be_asked_for_as_the_warning_says(tmp_path):
    path = saved(tmp_path, zipped(phone(STILL) | {"WristMotion.csv": wrist(SHAKE)}), "export.zip")
    assert "--channel 'Accelerometer x=acc_x'" in read(path).warnings[-1]
    chosen = motion_of(path, channels={"Accelerometer x": "acc_x"})
    assert_allclose(chosen, PULL + STILL, atol=1e-4)


MAGNITUDES = (np.linalg.norm(MOTION, axis=1) * 1000).round(1)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("accel*125", "{}"),
        ("accel", "{}"),
        (",".join(f"M{n:03}" for n in range(125)), "{}"),
        ("rawData", '"[{}]"'),
    ],
    ids=["starred", "one label", "numbered", "a list"],
)
@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
def test_rows_of_many_samples_are_laid_end_to_end(tmp_path, header, cells, way):
    rows = [
        f"{NIGHT + timedelta(seconds=at)}, {pulse}, " + cells.format(", ".join(map(str, samples)))
        for at, pulse, samples in zip(
            (5, 10, 16, 20), (70, -1, 72, 73), MAGNITUDES.reshape(4, -1), strict=True
        )
    ]
    recording = read(saved(tmp_path, "\n".join([f"# dataTime, hr, {header}", *rows[::way]])))
    assert (recording.signals["acc_mag"].hz, recording.started_at) == (25, NIGHT)
    assert_allclose(recording.signals["acc_mag"].values, MAGNITUDES / 1000)
    assert_allclose(recording.signals["hr"].values, [70, np.nan, 72, 73])


def stepping(step, at=10, spelling="%Y-%m-%dT%H:%M:%S.%f", times=TIMES):
    def stamp(t):
        return (NIGHT + timedelta(seconds=t + (step if t >= at else 0))).strftime(spelling)

    return table(stamp=stamp, times=times)


@pytest.mark.parametrize(
    "text",
    [
        stepping(-3600),
        stepping(3600),
        stepping(-5 * 3600 - 1800, at=7),
        stepping(-3600, times=TIMES[::-1]),
        stepping(3600, spelling="%H:%M:%S.%f"),
        stepping(-7200, at=0, spelling="%H:%M:%S.%f", times=TIMES[::-1]),
        stepping(0, times=np.roll(TIMES, 200)),
    ],
    ids=["autumn", "spring", "travel", "newest first", "no date", "over midnight", "pasted"],
)
def test_rows_run_on_across_a_change_of_hour(tmp_path, text):
    assert_allclose(motion_of(saved(tmp_path, text)), MOTION, atol=1e-5)


@pytest.mark.parametrize("step", [-5, -100, -3000, -9e8])
def test_any_other_step_back_is_refused_by_its_line(tmp_path, step):
    with pytest.raises(BadInput, match=r"goes back by .* at line 252"):
        read(saved(tmp_path, stepping(step)))


def test_an_hour_s_pause_at_another_time_stays_a_gap(tmp_path):
    recording = read(saved(tmp_path, stepping(3600, at=5)))
    assert recording.seconds == 3620
    assert "exactly 60 minutes at line 127" in recording.warnings[0]


def test_a_slow_sensor_s_early_reading_is_no_change_of_hour(tmp_path):
    rows = "".join(f"{minutes * 60},70\n" for minutes in (0, 30, 60, 75, 105, 135, 300))
    assert not any(
        "clock" in each for each in read(saved(tmp_path, f"time (s),hr\n{rows}")).warnings
    )


EEG = np.random.default_rng(1).normal(0, 20, (500, 2)).round(2)


def test_titles_say_what_columns_with_no_header_hold(tmp_path):
    titles = (
        "%Raw data\n%Number of channels = 2\n%Sample Rate = 250.0 Hz\n%Last Column = Timestamp\n"
        "%Other Columns = EEG data in microvolts followed by Accel Data (in G)\n"
    )
    rows = [
        f"{n % 256}, {a}, {b}, 0.0, 0.0, {float(n % 10 == 0)}, 23:59:{20 + n // 25 / 10:06.3f}"
        for n, (a, b) in enumerate(EEG)
    ]
    signals = read(saved(tmp_path, titles + "\n".join(rows))).signals
    assert (signals["eeg"].hz, signals["acc"].hz) == (250, 25)
    assert_allclose(signals["eeg"].values, EEG)
    assert_allclose(signals["acc"].values[:, 2], 1)


@pytest.mark.parametrize(
    "titles",
    [
        "# fs = 200\n# Channels: Fp1, Fp2\n# Units: mV\n",
        "Sampling rate,200\nEEG in millivolts,\n",
        "Rate: 0.2 kHz\nUnit: mV\nFp1,Fp2\n",
    ],
)
def test_titles_give_a_rate_and_a_unit(tmp_path, titles):
    rows = "".join(f"{a / 1000:.5f},{b / 1000:.5f}\n" for a, b in EEG)
    eeg = read(saved(tmp_path, titles + rows)).signals["eeg"]
    assert eeg.hz == 200
    assert_allclose(eeg.values, EEG, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "channels"),
    [
        ("Delta_TP9,RAW_TP9,RAW_AF7", ("TP9", "AF7")),
        ("EEG.Counter,EEG.AF3,EEG.F7", ("AF3", "F7")),
        ("Other,EXG Channel 0,EXG Channel 1", ("EXG Channel 0", "EXG Channel 1")),
    ],
)
def test_a_headset_s_channels_are_eeg_and_its_markers_are_no_samples(tmp_path, header, channels):
    rows = [f"{n / 250},0.5,{a},{b}," for n, (a, b) in enumerate(EEG)]
    rows.insert(101, "0.401,,,,/muse/elements/blink")
    eeg = read(saved(tmp_path, "\n".join([f"TimeStamp,{header},Elements", *rows]))).signals["eeg"]
    assert (eeg.hz, eeg.channels) == (250, channels)
    assert_allclose(eeg.values, EEG)


def sheet(stamp=float, header=("time", "x", "y", "z")):
    return [header, *([stamp(t), *row] for t, row in zip(TIMES[:99], shaking(TIMES), strict=False))]


@pytest.mark.parametrize(
    "stamp",
    [float, lambda t: NIGHT + timedelta(seconds=t), lambda t: (NIGHT + timedelta(0, t)).time()],
    ids=["numbers", "dates", "times"],
)
def test_a_workbook_is_read_as_its_table(tmp_path, stamp):
    content = workbook({"Notes": [["Sam's night"]], "Data": [["Night 3"], [], *sheet(stamp)]})
    assert_allclose(motion_of(saved(tmp_path, content, "night.xlsx")), MOTION[:99])


def test_like_sheets_are_recordings_and_unlike_ones_are_sensors(tmp_path):
    assert len(read_all(saved(tmp_path, workbook({"Mon": sheet(), "Tue": sheet()})))) == 2
    pulse = [("time", "hr"), *((second, 70) for second in range(4))]
    [both] = read_all(saved(tmp_path, workbook({"Motion": sheet(), "Pulse": pulse})))
    assert both.signals.keys() == {"acc", "hr"}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("<row><c><v>1</v></c></row>" * (2**20 + 1), "limit of 1,048,576 rows"),
        ('<row><c r="XFD1"><v>1</v></c></row>' * 400, "5,000,000 cells"),
        ("<row><c>", "damaged workbook"),
    ],
    ids=["long", "wide", "damaged"],
)
def test_a_huge_or_damaged_sheet_is_refused(tmp_path, rows, cause):
    with zipfile.ZipFile(saved(tmp_path, workbook({"Data": []}))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet_data = f'<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    with pytest.raises(BadInput, match=cause):
        read(saved(tmp_path, zipped(parts | {"xl/worksheets/sheet1.xml": sheet_data})))


@pytest.mark.parametrize(
    ("titles", "hz"),
    [
        ("# Notch: 50 Hz\n# Sampling interval: 4 ms", 250),
        ("# Band-pass 0.5-70 Hz, 60 Hz notch, recorded at 128 Hz", 128),
        ("# Filter frequency: 50 Hz", None),
    ],
)
def test_a_filter_s_frequency_is_not_the_rate(titles, hz):
    assert Titles([titles]).hz == hz


def test_titles_name_the_columns_of_a_table_with_spaces(tmp_path):
    rows = "".join(f"{x:.3f} {y:.3f} {z:.3f}\n" for x, y, z in MOTION * G)
    path = saved(tmp_path, f"# fs: 25\n# units: m/s^2\n# channel labels: x y z\n{rows}")
    assert_allclose(motion_of(path), MOTION, atol=1e-3)


def test_a_watch_s_sheet_or_file_is_chosen_over_a_phone_s(tmp_path):
    texts = {"phone_acc": table(values=PULL + STILL), "watch_acc": table()}
    sheets = {name: [line.split(",") for line in text.split()] for name, text in texts.items()}
    files = {f"{name}.csv": text for name, text in texts.items()}
    for name, content in (("a.xlsx", workbook(sheets)), ("a.zip", zipped(files))):
        assert_allclose(motion_of(saved(tmp_path, content, name)), MOTION, atol=1e-4)


def test_lists_of_samples_may_have_a_separator_of_their_own(tmp_path):
    cells = (["|".join(map(str, axis)) for axis in row.T] for row in MOTION.reshape(-1, 25, 3))
    rows = "".join(f"{second},{','.join(row)}\n" for second, row in enumerate(cells))
    assert_allclose(motion_of(saved(tmp_path, f"time,x,y,z\n{rows}")), MOTION)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            table("time,device,x,y,z", lambda t: f"{t},{('phone', 'watch')[round(t * 25) % 2]}"),
            "take turns between 'phone' and 'watch'",
        ),
        (
            table(stamp=lambda t: str(NIGHT + timedelta(-int(t >= 10), t))),
            "goes back by 86400 s at line 252",
        ),
        ("".join(f"{(-1) ** n * n / 9:.2f},0.1,0.2,0.9\n" for n in range(99)), "no header"),
    ],
    ids=["two devices", "the date goes back", "no times"],
)
def test_rows_that_would_be_mixed_up_are_refused(tmp_path, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(saved(tmp_path, text))


def test_a_spare_electrode_is_no_eeg(tmp_path):
    path = saved(tmp_path, table("time,Fp1,EXG1,EXG Channel 0"))
    assert read(path).signals["eeg"].channels == ("Fp1", "EXG Channel 0")
