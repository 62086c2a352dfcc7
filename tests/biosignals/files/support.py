"""Small files in each format, made from a simulated convulsion."""

import io
import json
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2024, 3, 14, 23, 59, 50, tzinfo=UTC)


def shaking(times):
    """Acceleration in g: gravity along z, shaken at 5 Hz."""
    times = np.asarray(times)
    z = 0.95 + 0.3 * np.sin(2 * np.pi * 5 * times + 1)
    return np.column_stack([0.1 + 0.05 * np.sin(times), np.full(len(times), 0.2), z]).round(3)


TIMES = np.arange(500) / 25
MOTION = shaking(TIMES)


def table(header="time,x,y,z", stamp="{:.2f}".format, scale=1, times=TIMES, values=None):
    rows = (shaking(times) if values is None else values) * scale
    lines = [
        ",".join([stamp(t), *(f"{v:.6f}" for v in row)]) for t, row in zip(times, rows, strict=True)
    ]
    return "\n".join([header, *lines]) + "\n"


def dated(pattern):
    return lambda t: (START + timedelta(seconds=t)).strftime(pattern)


def saved(folder, content, name="recording.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(sheets, formats=None):
    """An Excel file of ``{name: rows}``. ``formats`` gives a number format by column letter."""
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for column, style in (formats or {}).items():
            for cell in sheet[column]:
                cell.number_format = style
    book.save(content)
    return content.getvalue()


def e4_files(start=1595862148):
    counts = "".join(f"{x:.0f},{y:.0f},{z:.0f}\n" for x, y, z in shaking(np.arange(640) / 32) * 64)
    return {
        "ACC.csv": f"{start}.000000, {start}.000000, {start}.000000\n32.0, 32.0, 32.0\n{counts}",
        "BVP.csv": f"{start}.00\n64.000000\n" + "-0.00\n" * 1280,
        "EDA.csv": f"{start}.000000\n4.000000\n" + "0.139674\n0.141000\n" * 40,
        "HR.csv": f"{start + 10}.000000\n1.000000\n" + "66.00\n65.50\n" * 5,
        "IBI.csv": "",
        "tags.csv": "",
        "info.txt": ".csv files in this archive are in the following format:\n",
    }


def osdb_event(number=7, arrivals=(5, 9, 15, 20)):
    stamp = dated("%Y-%m-%dT%H:%M:%SZ")
    windows = MOTION.reshape(-1, 125, 3) * 1000
    points = [
        {
            "dataTime": stamp(at),
            "rawData": [*np.linalg.norm(window, axis=1).round(1).tolist(), *[0] * 25],
            "rawData3D": window.round().ravel().tolist(),
            "hr": -1 if at == 5 else 80 + at,
            "o2Sat": 0,
        }
        for at, window in zip(arrivals, windows, strict=True)
    ]
    labels = {"type": "Seizure", "subType": "Tonic-Clonic", "seizureTimes": [-8, 5]}
    return {"id": number, "userId": 3, "dataTime": stamp(10), **labels, "datapoints": points}


def edf(channels, records, claimed=None, kind="", duration=1):
    """``channels`` are (label, unit, physical range, digital range, samples to a record)."""
    count = len(records) if claimed is None else claimed
    header = f"{'0':8}{'X':80}{'X':80}14.03.2423.59.50{256 * (len(channels) + 1):<8}"
    header += f"{kind:44}{count:<8}{duration:<8}{len(channels):<4}"
    fields = [(c[0], "", c[1], *c[2], *c[3], "", c[4], "") for c in channels]
    for at, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        header += "".join(f"{channel[at]!s:{width}}" for channel in fields)
    return header.encode("latin-1") + b"".join(records)


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


NPZ_META = {"signals": {"acc": {"hz": 25, "scale": 1, "start": 0}}, "seizures": [[0, 1]]}


def npz_files(values=None, meta=NPZ_META):
    return {"meta.npy": npy(np.bytes_(json.dumps(meta))), "acc.npy": values or npy(MOTION[:9])}
