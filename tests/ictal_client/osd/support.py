"""Stand-ins for OpenSeizureDetector's phone app and Garmin watch app, on loopback."""

import json
import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlencode

CALM = {"roiPower": 3, "specPower": 8, "osdAlgState": 0}
SHAKING = {"roiPower": 14062, "specPower": 1406, "osdAlgState": 2}
SETTINGS = (
    "{ dataType: 'settings', analysisPeriod: 5, sampleFreq: 25, battery: 81.500000, "
    "watchPartNo: 006-B2337-00, watchFwVersion: 2.4.9, sdVersion: V2.0.3, sdName: GarminSD}"
)


def app_data(window, state=0, **keys):
    """What the phone app answers after a number of windows. Its clock is years out."""
    return {
        "dataTime": f"01-02-2019 03:{window // 12 % 60:02d}:{window % 12 * 5:02d}",
        "alarmState": state,
        "alarmPhrase": ["OK", "WARNING", "ALARM", "FALL", "FAULT", "MANUAL", "MUTE"][state],
        **{"alarmThresh": 100, "alarmRatioThresh": 57, "simpleSpec": [window] * 10, **CALM},
        **{"hr": 70 + window % 3, "o2Sat": 0, "batteryPc": 64, "phoneBatteryPc": 90},
        **{"watchConnected": True, "watchAppRunning": True},
        **keys,
    }


class PhoneApp(HTTPServer):
    """Answers every GET with `answer()`: a structure, or the bytes of a whole response."""

    def __init__(self, answer):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                if not isinstance(body := answer(), bytes):
                    body = b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(body).encode()
                self.wfile.write(body if self.path == "/data" else b"")

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


def watch_data(rows, pulse="72", mute=0):
    numbers = ",".join(str(round(1000 * value)) for row in rows for value in row)
    return f"{{dataType:'raw',data3D:[{numbers}],HR:{pulse},O2sat:0,Mute:{mute}}}"


class Watch:
    """Asks as the watch does, and gives up after its 4 s."""

    def __init__(self, port):
        self.port = port

    def ask(self, method, path, body=None, **headers):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=4)) as connection:
            connection.request(method, path, body, headers)
            answer = connection.getresponse()
            assert answer.getheader("Content-Type") == "application/json"
            return answer.status, answer.read().decode()

    def post(self, text, path="/data"):
        status, word = self.ask("POST", path, urlencode({"dataObj": text}))
        assert status == 200
        return word

    def shows(self):
        status = json.loads(self.ask("GET", "/data")[1])
        return status["alarmState"], status["alarmPhrase"]


class WatchedApp:
    """The phone app as its source behaves, in version 4 or 5. `data` is what a poll would get."""

    def __init__(self, version, latching=False):
        self.version, self.latching = version, latching
        self.windows = self.state = self.shaken = 0
        self.phrase, self.alarm_stands, self.fall_stands = "OK", False, False
        self.window()

    def window(self, shaking=False, fall=False, pulse=72, oxygen=97, fault=False):
        """Five seconds from the watch. Pulse and oxygen alarms are on, even for no reading."""
        self.windows += 1
        bad_pulse, bad_oxygen = not 40 <= pulse <= 150, self.version == 4 and oxygen < 80
        if shaking or (bad_pulse and self.version == 5):
            self.shaken += 1
            self.state = min(self.shaken - 1, 2)
        else:
            self.state = self.shaken = int(self.state == 2)
        self.fall_stands |= fall
        self.keys = (SHAKING if shaking else CALM) | {"hr": pulse, "o2Sat": oxygen}
        self.keys |= {"hrAlarmActive": True, "hrAlarmStanding": bad_pulse}
        self.keys |= {"o2SatAlarmActive": True, "o2SatAlarmStanding": bad_oxygen}
        if self.version == 5:
            self.state = 4 if fault else 2 if fall else self.state
            self.keys |= {"fallAlgState": 2 * fall, "hrAlgState": 2 * bad_pulse}
        else:
            del self.keys["osdAlgState"]
        self._respond()

    def press_alarm_button(self):
        self.state = 5
        self._respond()
        if self.version == 5:
            self.state = 1

    def _respond(self):
        if self.state in (2, 5):
            self.phrase, self.alarm_stands = "ALARM", True
        elif self.state == 4 or not (self.latching and (self.alarm_stands or self.fall_stands)):
            self.phrase = {0: "OK", 1: "WARNING", 4: "FAULT"}[self.state]
            self.alarm_stands = self.fall_stands = False
        for stands, phrase in [
            (self.fall_stands, "FALL"),
            (self.keys["hrAlarmStanding"], "HR ABNORMAL"),
            (self.keys["o2SatAlarmStanding"], "Oxygen Saturation ABNORMAL"),
        ]:
            self.phrase = phrase if stands else self.phrase

    @property
    def data(self):
        data = app_data(self.windows, self.state, alarmPhrase=self.phrase)
        del data["osdAlgState"]
        return data | self.keys
