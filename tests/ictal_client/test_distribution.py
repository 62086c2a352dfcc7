"""``ictal-client`` built from this checkout, and installed where there is nothing else of Ictal."""

import json
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import openpyxl
import pytest

from biosignals import LocalDetector, make_detector, train_model
from biosignals.detectors import detector_classes
from biosignals.simulation import simulate
from tests.biosignals.eeg_support import simulated_eeg

ROOT = Path(__file__).parents[2]
UV = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not UV, reason="needs uv, which `make test` puts in .venv"),
]

#: Feeds windows to a LocalDetector, and prints what it says after each.
FEED = """
import json, sys
from biosignals import LocalDetector
detectors, windows = json.load(sys.stdin)
local = LocalDetector()
local.configure(detectors)
print(json.dumps([local.feed(window) for window in windows]))
"""
#: Sends windows of motion through a client that has no broker, and prints its state after each.
SEND = """
import json, sys
from biosignals import LocalDetector
from ictal_client import Client, Samples
client = Client(sys.argv[1], "d", "p", "ictal/v1/0/d", spool=".", detector=LocalDetector())
for window in json.load(sys.stdin):
    client.send(acc=Samples(window["signals"]["acc"]["values"], 25))
    print(client.state)
client.close(timeout=0)
"""


def run(*command, cwd, status=0, given=None):
    result = subprocess.run(
        command, cwd=cwd, input=json.dumps(given), capture_output=True, text=True
    )
    assert result.returncode == status, result.stderr
    return result


def installed(requirement, folder):
    """The `bin` folder of a new environment that holds ``requirement``, compiled as pip would."""
    run(UV, "venv", "--python", sys.executable, ".", cwd=folder)
    flags = ["--python=bin/python", "--compile-bytecode", f"--constraint={ROOT}/constraints.txt"]
    run(UV, "pip", "install", *flags, requirement, cwd=folder)
    return folder / "bin"


def windows_of(recording):
    """A recording as wire-format messages of 5 s."""
    return [
        {
            "time": start,
            "signals": {
                name: {"hz": signal.hz, "values": signal.between(start, start + 5).values.tolist()}
                for name, signal in recording.signals.items()
            },
        }
        for start in range(0, int(recording.seconds), 5)
    ]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source distribution."""
    folder = tmp_path_factory.mktemp("dist")
    run(UV, "build", "--python", sys.executable, "--out-dir=.", ROOT / "ictal_client", cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def plain(wheel, tmp_path_factory):
    return installed(wheel, tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="module")
def detecting(wheel, tmp_path_factory):
    return installed(f"{wheel}[detect]", tmp_path_factory.mktemp("detecting"))


def test_the_wheel_holds_both_packages_and_the_licence_however_it_is_built(wheel, tmp_path):
    flags = ["--wheel", "--python", sys.executable, "--out-dir=."]
    run(UV, "build", *flags, ROOT / "ictal_client", cwd=tmp_path)
    with zipfile.ZipFile(wheel) as ours, zipfile.ZipFile(tmp_path / wheel.name) as direct:
        names = set(ours.namelist())
        assert names == set(direct.namelist())
        (licence,) = (name for name in names if name.endswith(".dist-info/licenses/LICENSE"))
        assert ours.read(licence) == (ROOT / "LICENSE").read_bytes()
    assert {Path(name).name for name in names} >= {"coefficients.npz", "py.typed", "report.html"}
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {
        "biosignals",
        "ictal_client",
    }
    assert not [name for name in names if name.endswith(("hook.py", ".toml", ".pyc"))]


def test_ictal_itself_has_the_same_version_and_all_that_the_client_needs():
    server, client = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "ictal_client")
    )
    needed = {*client["dependencies"], *client["optional-dependencies"]["detect"]}
    assert needed <= set(server["dependencies"])
    for extra in ("ble", "eeg"):
        assert client["optional-dependencies"][extra] == server["optional-dependencies"][extra]
    assert not [name for name in server["dependencies"] if name.startswith("ictal")]
    assert client["scripts"].items() <= server["scripts"].items()
    assert client["version"] == server["version"]


def test_it_takes_under_10_mb_with_its_dependencies(plain):
    files = [path for path in plain.parent.glob("lib/**/*") if path.is_file()]
    assert 1e6 < sum(path.stat().st_size for path in files) < 10e6


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["serial", "port", "--hz=0"], "--hz must be from 0.01 to 10,000"),
        (["serial", "port", "--broker=nowhere"], "mqtt://HOST:PORT"),
        (["serial", "port", "--columns=acc:furlongs"], "acc cannot be in 'furlongs'"),
        (["serial", "port", "--detect"], "as ictal-client[detect]"),
        (["osd", "--app=ftp://127.0.0.1"], "http://HOST:PORT"),
        (["garmin", "--port=0"], "1 to 65535"),
        (["ble"], "as ictal-client[ble]"),
        (["eeg", "muse-2"], "ictal-client[eeg]"),
    ],
)
def test_each_command_runs_by_either_name(plain, flags, cause, nowhere, tmp_path):
    login = ["--username=d", "--password=p", f"--broker={nowhere}", "--spool=."]
    for program in ([plain / "ictal-client"], [plain / "python", "-m", "ictal_client"]):
        result = run(*program, flags[0], *login, *flags[1:], cwd=tmp_path, status=1)
        assert cause in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize("package", ["django", "scipy", "sklearn"])
def test_the_extra_brings_nothing_heavy(detecting, package, tmp_path):
    result = run(detecting / "python", "-c", f"import {package}", cwd=tmp_path, status=1)
    assert "ModuleNotFoundError" in result.stderr


@pytest.mark.parametrize("name", detector_classes())
def test_a_detector_says_the_same_there_as_here(detecting, name, tmp_path):
    scenario = "fall" if name == "fall" else "tonic-clonic"
    recording, setup = simulate(scenario, 90, onset=30), {"name": name}
    recording.signals["temp"].values[:] = 39  # rules-2 needs a fever
    if name == "eda-tree":
        svm = {"kind": "svm", "width": 4, "weights": [1, 1, 1, 1], "bias": 0}
        setup["model"] = {"classifier": svm, "stand_in": False}
        recording = simulate(scenario, 140, onset=40)
    elif make_detector(name).trainable:
        setup["model"] = train_model(make_detector(name), [simulated_eeg(0, channels=())])
        recording = simulated_eeg(1, channels=())
    if name == "threshold":
        setup["parameters"] = {"trigger": 1.2}
    windows, local = windows_of(recording), LocalDetector()
    local.configure([setup])
    here = json.dumps([local.feed(window) for window in windows])
    there = run(detecting / "python", "-c", FEED, cwd=tmp_path, given=[[setup], windows]).stdout
    assert there.strip() == here
    assert '"alarm"' in here


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        ("read('night.xlsx')", "night.xlsx: reading a workbook needs: pip install openpyxl"),
        ("write(Recording({}), 'night.edf')", "night.edf: writing EDF needs: pip install edfio"),
    ],
)
def test_a_format_that_needs_more_says_what_to_install(detecting, call, advice, tmp_path):
    openpyxl.Workbook().save(tmp_path / "night.xlsx")
    program = f"from biosignals import Recording, read, write; {call}"
    result = run(detecting / "python", "-c", program, cwd=tmp_path, status=1)
    assert f"BadInput: {advice}" in result.stderr


def test_refitting_fusion_says_what_to_install(detecting, tmp_path):
    result = run(detecting / "python", "-m", "biosignals.fusion", ".", cwd=tmp_path, status=1)
    assert "pip install scipy scikit-learn" in result.stderr and "Traceback" not in result.stderr


def test_a_damaged_model_is_refused_and_a_convulsion_still_alarms(detecting, nowhere, tmp_path):
    tree = {"kind": "tree", "width": 4, "nodes": [[0, 0, 0, 0, 1]]}
    setups = [{"name": "eda-tree", "model": {"classifier": tree, "stand_in": False}}]
    (tmp_path / "d").mkdir()
    (tmp_path / "d" / "parameters.json").write_text(json.dumps([*setups, {"name": "fusion"}]))
    windows = windows_of(simulate("tonic-clonic", 30))
    result = run(detecting / "python", "-c", SEND, nowhere, cwd=tmp_path, given=windows)
    assert "the eda-tree model is damaged" in result.stderr
    local = LocalDetector()
    assert result.stdout.split() == [local.feed(window)[0] for window in windows]
    assert result.stdout.split()[-1] == "alarm"
