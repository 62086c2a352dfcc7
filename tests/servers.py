"""Real, throwaway servers, each started only when a test first needs it."""

import os
import shutil
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import psycopg
import pytest

from core.home import Home
from operations.launcher.mosquitto import Broker
from operations.launcher.ports import LOOPBACK, free_port, is_listening
from operations.launcher.postgres import Postgres
from operations.launcher.processes import Process
from operations.launcher.redis import Redis, answers


def wait_for(condition, seconds=90):
    """The first true result of `condition()`. The limit is long, for the sake of busy machines."""
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, f"{condition} was not true within {seconds} s"
        # Asking can cost a request or a login to Postgres, so a long wait asks less often.
        time.sleep(min(0.05 + waited / 10, 0.4))
    return result


def is_alive(process):
    """Of a `psutil.Process`. A zombie has ended, whether or not anything has reaped it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def running(process, ready):
    process.start()
    try:
        process.wait_until(ready)
        yield process
    finally:
        process.stop()


def running_command(name, command, folder, ready=None, **settings):
    """Run a command, logging to `name.log`. Without `ready`, wait for its `ICTAL_READY_FILE`."""
    (ready_file := folder / f"{name}.ready").unlink(missing_ok=True)
    env = os.environ | {"ICTAL_READY_FILE": str(ready_file)} | settings
    process = Process(name, command, folder, folder / f"{name}.log", env, stop_seconds=15)
    return running(process, ready or ready_file.exists)


@pytest.fixture(scope="session")
def postgres(tmp_path_factory, migrated):
    """This worker's server. Its database `migrated` is only ever copied."""
    folder = tmp_path_factory.mktemp("postgres")
    server = Postgres(folder / "data", free_port(), migrated.password, throwaway=True)
    migrated.copy_to(server.folder)
    with running(server.process(folder / "log"), server.answers):
        with psycopg.connect(server.url("postgres"), autocommit=True) as connection:
            # Statistics taken between two tests say that every table is empty, and the plans made
            # from them are many times slower in a test that then stores much.
            connection.execute("ALTER SYSTEM SET autovacuum = off")
            connection.execute("SELECT pg_reload_conf()")
            # Alerts are sent from threads that each log in, so make the password quick to check.
            connection.execute("SET scram_iterations = 1")
            connection.execute(f"ALTER ROLE ictal PASSWORD '{server.password}'")
            connection.execute("ALTER DATABASE ictal RENAME TO migrated")
        yield server
    shutil.rmtree(server.folder)


@pytest.fixture
def redis(tmp_path, settings, monkeypatch):
    """A Redis of the test's own, which Celery uses: its `url`, and its `process` to signal."""
    server = Redis(tmp_path / "redis", free_port(), "throwaway")
    settings.REDIS_URL = settings.CELERY_BROKER_URL = url = server.url()
    monkeypatch.setenv("REDIS_URL", url)
    with running(server.process(tmp_path / "redis.log"), lambda: answers(url)) as process:
        yield SimpleNamespace(url=url, process=process)


@pytest.fixture
def broker(transactional_db, tmp_path, settings, monkeypatch):
    """What `ictal broker` runs, following the test's database: its `host`, `port` and `home`."""
    home, port = Home(tmp_path / "broker"), free_port()
    settings.MQTT_URL, settings.ICTAL_MQTT_PORT = f"mqtt://:throwaway@{LOOPBACK}:{port}", port
    monkeypatch.setenv("MQTT_URL", settings.MQTT_URL)
    server = Broker(home, LOOPBACK, port, "throwaway")
    thread = threading.Thread(target=server.serve, args=(print,))
    thread.start()
    try:
        wait_for(lambda: is_listening(port))
        yield SimpleNamespace(host=LOOPBACK, port=port, home=home)
    finally:
        server.stopping.set()
        thread.join()
