"""Telling formats apart by their content, and opening the folders and archives around them."""

import gzip
import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path, PurePosixPath

from biosignals.errors import BadInput
from biosignals.files import e4, edf, limits, osdb, table, workbook, worn
from biosignals.files.npz import read_npz
from biosignals.files.options import Options
from biosignals.recording import Recording, Signal

SUFFIXES = (".npz", ".edf", ".bdf", ".rec", ".csv", ".tsv", ".xlsx", ".json", ".zip", ".gz")
#: What the standard library raises on a damaged archive.
ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)
#: Sensor Logger and phyphox put one of these beside their tables.
_APP_METADATA = ("metadata.csv", "meta")
_APP_NOTES = ("metadata", "annotation")
_TABLES = (".csv", ".tsv", ".xlsx")
#: Two files with such names are one recording's sensors, even with no metadata beside them.
_SENSOR_FILE = re.compile(
    r"(watch|phone)?[ _]?(accelerometer|(total|linear) ?acceleration|gravity|gyroscope)"
    r"|(watch|wrist|phone)[ _-]?(acc|accel|accelerometer|acceleration|motion)|headphone|heartrate"
)


def is_export(folder: Path) -> bool:
    """Whether a folder is one recording, with a file to each sensor."""
    files = [path for path in folder.iterdir() if not _is_system_file(path.name)]
    if _is_app_export([path.name for path in files]):
        return True
    for path in files:
        if path.is_file() and e4.names_a_sensor(path.name):
            with path.open("rb") as file:
                if e4.is_e4(path.name, file.read(8192)):
                    return True
    return False


def find(path: Path) -> list[Path]:
    """The recordings at or under ``path``, by name. An export's folder counts as one."""
    if not path.is_dir() or is_export(path):
        return [path]
    found = []
    for child in sorted(path.iterdir()):
        if _is_system_file(child.name):
            continue
        if child.is_dir():
            found += [] if child.is_symlink() and not is_export(child) else find(child)
        elif child.suffix.lower() in SUFFIXES:
            found.append(child)
    return found


class Reader:
    """Reads one path. Everything that it unpacks or reads counts towards one set of limits."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self._bytes = 0
        self._samples = 0

    def path(self, path: Path) -> dict[str, Recording]:
        """Every recording at ``path``, by a name that ``--part`` can give."""
        if not path.is_dir():
            return self._file(path.name, self._load(path), 0)
        if is_export(path):
            tables = [child for child in path.iterdir() if child.suffix.lower() in _TABLES]
            tables = [child for child in tables if not _is_system_file(child.name)]
            return {path.name: self._export({child.name: self._load(child) for child in tables})}
        return {
            _part_name(str(child.relative_to(path)), name, len(parts)): recording
            for child in find(path)
            for parts in [self.path(child)]
            for name, recording in parts.items()
        }

    def _load(self, path: Path) -> bytes:
        if path.exists() and not path.is_file():
            raise BadInput(f"{path.name} is not an ordinary file")
        self._count_bytes(size := path.stat().st_size)
        if size > limits.MAX_JSON_BYTES:
            with path.open("rb") as file:
                if osdb.is_json(file.read(4096)):
                    limits.check_size(size, limits.MAX_JSON_BYTES)
        return path.read_bytes()

    def _count_bytes(self, size: int) -> None:
        self._bytes += size
        limits.check_size(self._bytes)

    def _count_samples(self, signals: Iterable[Signal]) -> None:
        """Count samples over every file: each alone may be within the limit on gaps."""
        self._samples += sum(signal.values.size for signal in signals)
        limits.check_samples(self._samples, self._bytes)

    def _counted(self, parts: dict[str, Recording]) -> dict[str, Recording]:
        for recording in parts.values():
            self._count_samples([*recording.signals.values(), *recording.unrecognised])
        return parts

    def _file(self, name: str, data: bytes, depth: int) -> dict[str, Recording]:
        suffix = PurePosixPath(name).suffix.lower()
        if not data:
            raise BadInput("it is empty")
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            if depth >= limits.MAX_NESTING:
                raise BadInput(f"its archives nest deeper than the limit of {limits.MAX_NESTING}")
            if data.startswith(b"PK"):
                return self._archive(name, data, depth + 1)
            return self._file(name.removesuffix(".gz"), self._gunzip(data), depth + 1)
        if data.startswith(workbook.OLD_OFFICE):
            raise BadInput(workbook.OTHER_DOCUMENT)
        if edf.is_edf(data):
            return self._counted({name: edf.read_edf(data, self.options)})
        if osdb.is_json(data):
            return self._counted(osdb.read_osdb(data))
        if e4.is_e4(name, data):
            return {name: e4.read_e4({name: data})}
        try:
            sheet = table.read_table(data, PurePosixPath(name).stem, self.options)
        except BadInput as error:
            if suffix in (".npz", ".zip", ".edf", ".bdf", ".json"):
                raise BadInput(f"it does not begin as a {suffix} file does") from error
            if PurePosixPath(name).stem in map(str.upper, e4.SENSORS):
                raise BadInput(f"{error} (as an E4's file, it lacks a start or rate)") from None
            raise
        self._count_samples(sheet.channels)
        return {name: table.recording_of([sheet], self.options)}

    def _gunzip(self, data: bytes) -> bytes:
        most = limits.unpacked_limit(len(data))
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            size = 0
            while block := file.read(2**20):  # sized first, so a zip bomb takes no memory
                size += len(block)
                limits.check_size(size, most)
        self._count_bytes(size)
        return gzip.decompress(data)

    def _archive(self, name: str, data: bytes, depth: int) -> dict[str, Recording]:
        limits.check_listing(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self._count_bytes(limits.check_archive(archive))
            names = archive.namelist()
            if any(member.endswith(".npy") and "/" not in member for member in names):
                return self._counted({name: read_npz(archive)})
            if workbook.is_document(archive):
                return self._workbook(name, workbook.read_sheets(data))
            folders: dict[PurePosixPath, dict[str, bytes]] = defaultdict(dict)
            for member in archive.infolist():
                path = PurePosixPath(member.filename.replace("\\", "/"))
                if path.suffix.lower() in SUFFIXES and not any(map(_is_system_file, path.parts)):
                    with archive.open(member) as file:
                        folders[path.parent][path.name] = file.read(member.file_size)
        found = {}
        for folder, files in sorted(folders.items()):
            beside = [*files, *(["meta"] if folder / "meta" in folders else [])]
            if folder.name == "meta":
                continue
            if _is_app_export(beside) or any(e4.is_e4(*file) for file in files.items()):
                found[str(folder) if folder.name else name] = self._export(files)
                continue
            for file_name, content in sorted(files.items()):
                try:
                    parts = self._file(file_name, content, depth)
                except BadInput as error:
                    raise BadInput(f"{folder / file_name}: {error}") from None
                for part, recording in parts.items():
                    found[_part_name(str(folder / file_name), part, len(parts))] = recording
        return found

    def _workbook(self, name: str, sheets: dict[str, bytes]) -> dict[str, Recording]:
        """One device's sheets with the same columns are recordings, and others are sensors."""
        if len(sheets) == 1:
            [text] = sheets.values()
            as_text = self._file(f"{PurePosixPath(name).stem}.csv", text, limits.MAX_NESTING)
            return {name: next(iter(as_text.values()))}
        tables, skipped = self._tables(sheets)
        alike = len({tuple(channel.name for channel in each.channels) for each in tables}) == 1
        apart = alike and len({worn.device_named(each.source) for each in tables}) == 1
        groups = {each.source: [each] for each in tables} if apart else {name: tables}
        found = {part: table.recording_of(own, self.options) for part, own in groups.items()}
        next(iter(found.values())).warnings += skipped
        return found

    def _export(self, files: Mapping[str, bytes]) -> Recording:
        if any(e4.is_e4(*file) for file in files.items()):
            return e4.read_e4(files)
        tables, skipped = self._tables(dict(sorted(files.items())))
        recording = table.recording_of(tables, self.options)
        recording.warnings += skipped
        return recording

    def _tables(self, files: Mapping[str, bytes]) -> tuple[list[table.Table], list[str]]:
        """The tables in files or sheets, and the reason why each other one is skipped."""
        tables, skipped = [], []
        for name, data in files.items():
            if name.lower().startswith(_APP_NOTES) or not data.strip():
                continue
            path = PurePosixPath(name)
            sensor = path.stem if path.suffix.lower() in SUFFIXES else name
            try:
                if data.startswith(b"PK\x03\x04"):
                    data = next(iter(workbook.read_sheets(data).values()))
                    self._count_bytes(len(data))
                tables.append(table.read_table(data, sensor, self.options))
            except BadInput as error:
                skipped.append(f"{name} is skipped: {error}")
            else:
                self._count_samples(tables[-1].channels)
        if not tables:
            raise BadInput("; ".join(skipped[:3]) or "it holds no samples")
        return tables, skipped


def _is_app_export(names: Collection[str]) -> bool:
    lower = {name.lower() for name in names}
    stems = {path.stem for path in map(PurePosixPath, lower) if path.suffix in _TABLES}
    if sum(bool(_SENSOR_FILE.fullmatch(stem)) for stem in stems) > 1:
        return True
    sensors = ("acceler", "linear acceler", "totalacceler", "raw data", "wristmotion", "heartrate")
    sensors_found = any(name.removeprefix("watch").startswith(sensors) for name in lower)
    return sensors_found and bool(lower.intersection(_APP_METADATA))


def _is_system_file(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _part_name(file: str, part: str, parts: int) -> str:
    return file if parts == 1 else f"{file}/{part}"
