import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from biosignals import BadInput, detect, make_detector, read
from tests.biosignals.files.support import (
    MOTION,
    START,
    TIMES,
    dated,
    saved,
    shaking,
    table,
    zipped,
)

G = 9.80665
CLEAN = table()
UNIX = START.timestamp()
PHYPHOX = '"Time (s)",' + ",".join(f'"Acceleration {axis} (m/s^2)"' for axis in "xyz")
ANDROSENSOR = "TIME SINCE START (ms)," + ",".join(f"ACCELEROMETER {a} (m/s²)" for a in "XYZ")
SENSORLOG = "loggingTime(txt)," + ",".join(f"accelerometerAcceleration{a}(G)" for a in "XYZ")


def milliseconds(t):
    return f"{t * 1000:.0f}"


def european(text, separator=";"):
    return text.replace(",", separator).replace(".", ",")


SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal comma": european(CLEAN),
    "decimal comma with tabs": european(CLEAN, "\t"),
    "quoted decimal comma": '"'
    + european(CLEAN, "|").replace("|", '","').replace("\n", '"\n"')[:-1],
    "windows": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "upper case": CLEAN.upper(),
    "titles": "Night of 14 March,,,\nExported by,Sam\nRows,500\n\n" + CLEAN + "\nEnd of export\n",
    "empty rows": CLEAN.replace("\n1.00", "\n\n,,,\n1.00") + ",,,\n",
    "repeated header": CLEAN.replace("\n4.00", "\ntime,x,y,z\n4.00"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row of units": table("time,x,y,z\nms,mg,mg,mg", milliseconds, 1000),
    "units in cells": table(stamp=lambda t: f"{t * 1000:.0f} ms"),
    "no header": CLEAN.partition("\n")[2],
    "newest first": table(times=TIMES[::-1]),
    "doubled rows": table(times=np.repeat(TIMES, 2)),
    "phyphox": table(PHYPHOX, "{:.9E}".format, G),
    "physics toolbox": "# sensor:g_force\n" + table("time,gFx,gFy,gFz", dated("%H:%M:%S:%f")),
    "androsensor": table(ANDROSENSOR, milliseconds, G).encode("cp1252"),
    "sensorlog": table(SENSORLOG, dated("%Y-%m-%d %H:%M:%S.%f %z")),
    "units as suffixes": table("time_ms,acc_x_mg,acc_y_mg,acc_z_mg", milliseconds, 1000),
    "m/s2 by gravity": table(scale=G),
    "mg by gravity": table(scale=1000),
    "bare milliseconds": table(stamp=milliseconds),
    "nanoseconds since boot": table(stamp=lambda t: f"{(t + 1500) * 1e9:.0f}"),
    "unix seconds": table(stamp=lambda t: f"{UNIX + t:.2f}"),
    "unix milliseconds": table(stamp=lambda t: milliseconds(UNIX + t)),
    "spreadsheet days": table(stamp=lambda t: f"{45365.9 + t / 86400:.10f}"),
    "iso": table(stamp=dated("%Y-%m-%dT%H:%M:%S.%fZ")),
    "whole seconds": table(stamp=dated("%Y-%m-%d %H:%M:%S")),
    "american": table(stamp=dated("%m/%d/%Y %I:%M:%S.%f %p")),
    "twelve-hour clock": table(stamp=dated("%I:%M:%S.%f %p")),
    "british": table(stamp=dated("%d/%m/%Y %H:%M:%S.%f")),
    "month name": table(stamp=dated("%d-%b-%Y %H:%M:%S.%f")),
    "date apart": table("Date,Time,x,y,z", dated("%d.%m.%Y,%H:%M:%S.%f")),
    "nanoseconds of twelve days": table(stamp=lambda t: f"{(t + 12 * 86400) * 1e9:.0f}"),
    "milliseconds of twelve days": table(stamp=lambda t: milliseconds(t + 12 * 86400)),
    "digits only": table(stamp=lambda t: dated("%Y%m%d%H%M%S%f")(t)[:-3]),
    "date in digits": table("date,time,x,y,z", dated("%Y%m%d,%H:%M:%S.%f")),
    "day number apart": table(
        "date,time,x,y,z", lambda t: f"{45365 + (t >= 10)},{dated('%H:%M:%S.%f')(t)}"
    ),
    "unit twice": table("time_ms,x,y,z\nms,g,g,g", milliseconds),
    "zone in the header": table("time (-05:00),x,y,z", dated("%Y-%m-%dT%H:%M:%S.%f")),
    "cut in the last time": table(stamp=lambda t: f"{UNIX + t:.2f}") + "17104",
    "minutes and seconds": table(stamp=dated("%M:%S.%f")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_samples(tmp_path, spelling):
    motion = read(saved(tmp_path, SPELLINGS[spelling])).signals["acc"]
    assert (motion.hz, motion.start) == (25, 0)
    assert_allclose(motion.values, MOTION, atol=1e-5)


@pytest.mark.parametrize("spelling", ["unix seconds", "unix milliseconds", "iso", "sensorlog"])
def test_dated_rows_give_the_start(tmp_path, spelling):
    assert read(saved(tmp_path, SPELLINGS[spelling])).started_at == START


@pytest.mark.parametrize("spelling", ["digits only", "date in digits", "day number apart"])
def test_dates_that_look_like_numbers_give_the_start(tmp_path, spelling):
    assert read(saved(tmp_path, SPELLINGS[spelling])).started_at == START.replace(tzinfo=None)


def test_a_time_since_boot_that_could_be_a_recent_date_names_the_doubt(tmp_path):
    path = saved(tmp_path, table(stamp=lambda t: milliseconds(t + 19 * 86400)))
    assert "--time-unit" in read(path).warnings[-1]
    assert read(path, time_unit="ms").signals["acc"].hz == 25


def test_rounded_times_keep_every_value(tmp_path):
    times = np.arange(640) / 32
    motion = read(saved(tmp_path, table(times=times, stamp=milliseconds))).signals["acc"]
    assert motion.hz == 32
    assert_allclose(motion.values, shaking(times), atol=1e-9)


def test_uneven_times_are_resampled_and_a_gap_stays_a_gap(tmp_path):
    times = np.cumsum(np.random.default_rng(1).uniform(0.004, 0.016, 3000))
    times = times[(times < 10) | (times > 13)]
    motion = read(saved(tmp_path, table(times=times, stamp="{:.6f}".format))).signals["acc"]
    grid = times[0] + np.arange(len(motion.values)) / motion.hz
    known = np.isfinite(motion.values[:, 0])
    assert motion.hz == pytest.approx(100, abs=2)
    assert not known[(grid > 10) & (grid < 13)].any()
    assert known[(grid < 9.9) | (grid > 13.1)].all()
    assert_allclose(motion.values[known], shaking(grid[known]), atol=0.012)


def test_an_unreadable_cell_is_missing_and_reported(tmp_path):
    recording = read(saved(tmp_path, CLEAN.replace(f"4.00,{MOTION[100, 0]:.6f}", "4.00,#REF!")))
    assert np.argwhere(np.isnan(recording.signals["acc"].values)).tolist() == [[100, 0]]
    assert "'#REF!' on line 102" in recording.warnings[0]


def test_sparse_columns_keep_their_own_rate_and_unknown_ones_are_kept(tmp_path):
    rows = [f"{t:.2f},{'' if i % 25 else 70 + i // 25},{98.6 + t},{i}" for i, t in enumerate(TIMES)]
    recording = read(saved(tmp_path, "\n".join(["Time,Heart Rate,Temp (°F),Light (lx)", *rows])))
    assert recording.signals["hr"].hz == 1
    assert_allclose(recording.signals["hr"].values, np.arange(70, 90))
    assert recording.signals["temp"].values[0] == pytest.approx(37)
    assert [(s.name, s.unit) for s in recording.unrecognised] == [("Light (lx)", "lx")]


def test_no_reading_is_not_resampled_into_a_slow_pulse(tmp_path):
    times = np.cumsum(np.random.default_rng(2).uniform(0.6, 1.4, 100))
    rows = [f"{t:.2f},{0 if 40 < t < 43 else 70}" for t in times]
    pulse = read(saved(tmp_path, "\n".join(["time,hr", *rows]))).signals["hr"].values
    assert set(pulse[np.isfinite(pulse)]) == {70}
    assert np.isnan(pulse).any()


def test_a_column_of_labels_marks_seizures(tmp_path):
    rows = [f"{second},{70 + second},{int(10 <= second < 20)}" for second in range(30)]
    assert read(saved(tmp_path, "\n".join(["time,hr,seizure", *rows]))).seizures == [(10, 20)]


def test_a_seizure_s_label_in_several_spellings_is_one_seizure(tmp_path):
    labels = ["Rest", "rest ", "seizure", " Seizure", "SEIZURE.", "\uff53eizure", ""]
    rows = [f"{second},{70 + second},{label}" for second, label in enumerate(labels)]
    recording = read(saved(tmp_path, "\n".join(["time,hr,label", *rows])))
    assert (recording.seizures, recording.segments) == ([(2, 6)], [(0, 2, "Rest")])


def test_shaking_is_found_in_acceleration_without_gravity(tmp_path):
    header = PHYPHOX.replace("Acceleration", "Linear Acceleration")
    recording = read(saved(tmp_path, table(header, scale=G, values=MOTION - MOTION.mean(axis=0))))
    assert "without gravity" in recording.warnings[0]
    assert len(detect(recording, make_detector("osd"))) == 1


def test_a_sensor_logger_export_gets_its_own_gravity_back(tmp_path):
    def sensor(values):
        stamp = lambda t: f"{(UNIX + t) * 1e9:.0f},{t:.2f}"  # noqa: E731
        return table("time,seconds_elapsed,z,y,x", stamp, G, values=values[:, ::-1])

    pull = np.tile([0.1, 0.2, 0.95], (len(TIMES), 1))
    files = {
        "Accelerometer.csv": sensor(MOTION - pull),
        "Gravity.csv": sensor(pull),
        "Gyroscope.csv": sensor(MOTION),
        "Metadata.csv": "version,device name\n3,Pixel\n",
    }
    recording = read(saved(tmp_path, zipped(files), "export.zip"))
    assert_allclose(recording.signals["acc"].values, MOTION, atol=1e-5)
    assert recording.started_at == START
    assert len(recording.unrecognised) == 3


UNTIMED = "x,y,z\n" + "".join(f"{x},{y},{z}\n" for x, y, z in MOTION)
THOUSANDS = "time (ms)\tx\ty\tz\n" + "".join(f"{t * 40}\t0\t0\t1,002\n" for t in range(50))


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        (UNTIMED, "--hz", {"hz": 25}),
        (table(scale=64), "--unit", {"units": {"acc": "64/g"}}),
        (table("time,x (g),y (g),z (g)", scale=G), "--unit", {"units": {"acc": "m/s2"}}),
        (table(times=np.arange(50) / 1000, stamp=milliseconds), "--time-unit", {"time_unit": "ms"}),
        (table("k,x,y,z"), "--channel", {"channels": {"k": "time"}}),
        (THOUSANDS, "--decimal", {"decimal": "."}),
        (THOUSANDS.replace("1,002", "998", 9).replace(",", "."), "--decimal", {"decimal": ","}),
    ],
    ids=["rate", "counts", "wrong unit", "time unit", "time column", "comma", "point"],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, text, flag, options):
    path = saved(tmp_path, text)
    with pytest.raises(BadInput, match=flag):
        read(path)
    assert read(path, **options).signals["acc"].values[:, 2].mean() == pytest.approx(1, abs=0.3)


def test_a_doubtful_date_is_not_guessed(tmp_path):
    path = saved(tmp_path, table(stamp=lambda t: f"01/02/2024 10:00:{t:05.2f}"))
    recording = read(path)
    assert recording.started_at is None
    assert "--date-order" in recording.warnings[0]
    assert read(path, date_order="dmy").started_at.month == 2
    assert read(path, date_order="mdy").started_at.month == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time,x,y,z\n", "no rows of numbers"),
        ("Dear Sam,\nhere is the file.\n", "no rows of numbers"),
        (CLEAN.replace(".", ","), "more cells than the header"),
        (table(times=np.tile(TIMES, 2), values=np.vstack([MOTION, MOTION + 1])), "at line 502"),
        (table(stamp=dated("%Y-%m-%d %H:%M")), "spreadsheet has rounded"),
        (table(stamp=lambda t: f"{(UNIX + t) * 1000:.5E}"), "spreadsheet has rounded"),
        (CLEAN.replace("\n4.00", '\n"4.00'), "quotation mark"),
        (zipped({"[Content_Types].xml": "<a/>"}), "save it as CSV"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_table_that_cannot_be_read_says_why(tmp_path, text, cause):
    with pytest.raises(BadInput, match=f"recording.csv: .*{cause}"):
        read(saved(tmp_path, text))
