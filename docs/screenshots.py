"""Makes the pictures in docs/images from a fresh demo: ``python -m docs.screenshots``.

It needs the development dependencies and Chromium, and takes about six minutes.
"""

import io
import shutil
import tempfile
import time
from pathlib import Path

import psycopg
from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

from tests.browser import INSTALLED
from tests.environment import remove_own_settings
from tests.servers import wait_for
from tests.stack import RunningStack

IMAGES = Path(__file__).parent / "images"
#: So that the family's page has its five minutes of signal.
_STREAM_SECONDS = 285
_WITH_EEG = """
SELECT id FROM detection_episode WHERE patient_id = 1 AND onset < now() - interval '1 hour'
ORDER BY onset DESC
"""


def main() -> None:
    remove_own_settings()
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        Path(folder).chmod(0o755)
        with RunningStack(Path(folder), "demo") as demo:
            time.sleep(_STREAM_SECONDS)
            with psycopg.connect(demo.database_url, autocommit=True) as database:
                (episode,) = wait_for(lambda: database.execute(_WITH_EEG).fetchone())
            path = next(filter(None, map(shutil.which, INSTALLED)), None)
            browser = playwright.chromium.launch(executable_path=path)

            clinic = log_in(browser, demo, 1400, 1040)
            clinic.goto(f"{demo.web}/admin/detection/episode/{episode}/change/?queue=all")
            clinic.wait_for_selector("#plot .heatmaplayer image")
            save(clinic, "clip")
            clinic.goto(f"{demo.web}/admin/patients/patient/1/seizures/")
            save(clinic, "history")
            phone = log_in(browser, demo, 390, 900)
            # The demo's patients share a siren, which sounds until its seizure is answered.
            phone.goto(f"{demo.web}/patient/1/")
            phone.get_by_role("button", name="I'm with them").first.click()
            phone.get_by_text("You are with them").first.wait_for()
            phone.goto(f"{demo.web}/patient/3/")
            phone.get_by_text("is sounding").wait_for(state="hidden")
            save(phone, "now")


def log_in(browser: Browser, demo: RunningStack, width: int, height: int) -> Page:
    page = browser.new_page(viewport={"width": width, "height": height}, locale="en-GB")
    page.set_default_timeout(120_000)
    page.goto(f"{demo.web}/login/")
    for name, value in demo.home.demo.read("login").items():
        page.fill(f"[name={name}]", value)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    return page


def save(page: Page, name: str) -> None:
    page.evaluate("document.fonts.ready")
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.save(path := IMAGES / f"{name}.png", optimize=True)
    print(f"{path.name}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
