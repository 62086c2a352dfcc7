"""Videos and photos of an episode. FFmpeg made the files in `videos/`, of a blue screen."""

import io
import random
import re
import shutil
import zipfile
from pathlib import Path

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client, RequestFactory
from PIL import Image
from PIL.ExifTags import Base
from playwright.sync_api import expect

from biosignals import BadInput
from detection.attachments import storage, transfers
from detection.models import Attachment, AttachmentPart, AttachmentPreview
from portal.exports import erasure, record
from tests.alerts.support import KOFI
from tests.pages import barriers, complaints_of, log_in
from tests.portal import records
from tests.portal.family.support import episode, url

VIDEOS = Path(__file__).parent / "videos"
MP4 = (VIDEOS / "blue.mp4").read_bytes()


def photo(kind, shade=0):
    Image.new("RGB", (8, 8), shade).save(file := io.BytesIO(), kind)
    return file.getvalue()


def send(client, address, content, **more):
    file = SimpleUploadedFile("<b>film.html", content, "text/html")
    return client.post(address, {"file": file}, headers={"Accept": "application/json"}, **more)


@pytest.fixture
def attach(client, parent, patient):
    client.force_login(parent)
    address = url("attach", patient, episode(patient))
    return lambda content, **more: send(client, address, content, **more)


def test_what_phones_record_is_known_by_its_bytes_and_never_served_as_a_page(
    attach, client, patient
):
    files = [(VIDEOS / f"blue.{end}").read_bytes() for end in ("mp4", "mov", "3gp", "webm")]
    files += [photo(kind) + b"<script>alert(1)</script>" for kind in ("JPEG", "PNG", "WEBP")]
    assert [attach(content).status_code for content in files * 2] == [200] * 14
    served = [client.get(url("attachment", patient, each)) for each in Attachment.objects.all()]
    assert [answer.getvalue() for answer in served] == files
    assert [answer["Content-Type"].partition("/")[2] for answer in served] == [
        *("mp4", "quicktime", "3gpp", "webm", "jpeg", "png", "webp")
    ]
    for answer in served:
        assert answer["Content-Disposition"].startswith('attachment; filename="episode-')
        assert "sandbox" in answer["Content-Security-Policy"]
        assert (
            answer["X-Content-Type-Options"] == "nosniff" and "no-store" in answer["Cache-Control"]
        )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"<html><script>alert(1)</script>", "not a video or photo"),
        (b'<svg xmlns="http://www.w3.org/2000/svg"/>', "not a video or photo"),
        (b"\xff\xd8\xff<html>", "not a video or photo"),
        (b"", "not a video or photo"),
        ((VIDEOS / "silence.m4a").read_bytes(), "not a video or photo"),
        (MP4[:-100], "incomplete"),
        (MP4[:100], "incomplete"),
    ],
    ids=["page", "drawing", "disguised", "empty", "sound", "no end", "only a start"],
)
def test_anything_else_is_refused_with_the_cause(attach, content, words):
    assert words in attach(content).json()["message"]
    assert not Attachment.objects.exists()


def test_a_damaged_file_is_kept_or_refused_and_never_an_error(attach):
    chance = random.Random(1)
    for whole in [MP4, photo("JPEG"), photo("PNG")] * 8:
        damaged = bytearray(whole)
        for _ in range(12):
            damaged[chance.randrange(8, len(whole))] = chance.choice([0, 1, 255])
        assert attach(bytes(damaged)).status_code in (200, 400)


def test_the_limits_of_size_number_senders_and_disk(attach, settings, monkeypatch):
    over = attach(MP4, CONTENT_LENGTH=str(storage.MOST_BYTES + 2**20))
    assert over.status_code == 413 and "200 MB" in over.text
    slow = RequestFactory().post("/")
    with transfers.receiving(slow), transfers.receiving(slow):
        assert "Try again in a minute" in attach(MP4).text
    for shade in range(storage.MOST_FOR_AN_EPISODE):
        attach(photo("PNG", shade))
    assert "at most 10" in attach(MP4).text and Attachment.objects.count() == 10
    settings.ICTAL_HOME.mkdir(parents=True, exist_ok=True)
    monkeypatch.setattr(storage, "_SPARE_BYTES", shutil.disk_usage(settings.ICTAL_HOME).total)
    assert "nearly full" in attach(MP4).text


def test_a_long_video_is_read_by_ranges_exported_and_erased(
    attach, client, api, patient, parent, outsider
):
    film = MP4 + random.Random(2).randbytes(2 * storage.PART_BYTES + 1000)
    attach(film)
    video, edge = Attachment.objects.get(), storage.PART_BYTES
    for asked, part in {
        "0-1": film[:2],
        f"{edge - 1}-{edge}": film[edge - 1 : edge + 1],
        "-5": film[-5:],
        "7-": film[7 : 7 + 2 * edge],
    }.items():
        answer = client.get(url("attachment", patient, video), headers={"Range": f"bytes={asked}"})
        assert (answer.status_code, answer.getvalue()) == (206, part)
    beyond = {"Range": f"bytes={len(film)}-"}
    assert client.get(url("attachment", patient, video), headers=beyond).status_code == 416
    content = f"/api/v1/attachments/{video.pk}/content/"
    assert api(parent).get(content, headers={"Accept": "video/*"}).getvalue() == film
    assert api(outsider).get(content).status_code == 404

    with zipfile.ZipFile(io.BytesIO(b"".join(record.archive(patient)))) as archive:
        assert archive.read(f"attachments/episode-{video.episode_id}-{video.pk}.mp4") == film
    erasure._delete_rows(parent, patient.pk)
    assert not AttachmentPart.objects.exists()


def test_readers_who_pause_cannot_take_every_thread(attach, client, api, patient, parent):
    film = MP4 + bytes(3 * storage.PART_BYTES)
    attach(film)
    video = Attachment.objects.get()
    address, whole = url("attachment", patient, video), {"Range": f"bytes=0-{len(film) - 1}"}
    content, rest = f"/api/v1/attachments/{video.pk}/content/", {"Range": "bytes=7-"}
    paused = [client.get(address), client.get(address, headers=whole)]
    assert client.get(address, headers=whole).getvalue() == film[: 2 * storage.PART_BYTES]
    assert client.get(address).status_code == 503
    assert api(parent).get(content, headers=rest).status_code == 503
    assert [each.getvalue() for each in paused] == [film, film]
    # A program that resumes a download takes the answer for all of the rest.
    assert api(parent).get(content, headers=rest).getvalue() == film[7:]


def test_a_download_link_that_is_resumed_gives_all_of_the_rest(attach, client, patient):
    film = MP4 + bytes(3 * storage.PART_BYTES)
    attach(film)
    page = client.get(url("episode", patient, Attachment.objects.get().episode)).text
    (link,) = re.findall(r'href="([^"]+)">Download \(', page)
    rest = {"Range": "bytes=7-", "If-Range": client.head(link)["ETag"]}
    assert len(client.get(link, headers=rest).getvalue()) == len(film) - 7
    assert client.get(link, headers=rest | {"If-Range": '"another file"'}).getvalue() == film


def test_players_who_pause_cannot_take_every_thread(attach, client, patient):
    attach(MP4 + bytes(3 * storage.PART_BYTES))
    address = url("attachment", patient, Attachment.objects.get())
    for _ in range(2):
        paused = [client.get(address, headers={"Range": "bytes=0-"}) for _ in range(4)]
        assert [len(each.getvalue()) for each in paused] == [2**21, 2**21, 2**16, 2**16]


def grainy_photo():
    """Noise, which compresses worst, from a phone that was held upright."""
    image = Image.frombytes("RGB", (2000, 1500), random.Random(3).randbytes(2000 * 1500 * 3))
    tags = Image.Exif()
    tags.update({Base.Orientation: 6, Base.Artist: "Efua"})
    image.save(file := io.BytesIO(), "JPEG", quality=95, exif=tags)
    return file.getvalue()


def test_a_page_of_photos_waits_for_no_slow_reader(attach, client, api, patient, parent, outsider):
    attach(whole := grainy_photo())
    kept = Attachment.objects.get()
    address = url("attachment", patient, kept)
    paused = [client.get(address), client.get(address)]
    assert client.get(address).status_code == 503
    assert client.get(f"{address}?download", headers={"Range": "bytes=-99999"}).status_code == 503
    page = client.get(url("episode", patient, kept.episode)).text
    (source,) = re.findall(r'<img src="([^"]+)" alt="Photo', page)
    shown = client.get(source).content
    assert len(shown) <= 2**16 and b"Efua" not in shown
    width, height = Image.open(io.BytesIO(shown)).size
    assert width * 4 == height * 3
    assert [each.getvalue() for each in paused] == [whole, whole]
    preview = f"/api/v1/attachments/{kept.pk}/preview/"
    assert api(parent).get(preview, headers={"Accept": "image/*"}).content == shown
    assert api(outsider).get(preview).status_code == 404
    erasure._delete_rows(parent, patient.pk)
    assert not AttachmentPreview.objects.exists()


@pytest.mark.parametrize(
    ("kind", "mode", "size", "options"),
    [
        ("JPEG", "L", (8000, 6000), {}),
        ("JPEG", "RGB", (10800, 2300), {}),
        ("JPEG", "CMYK", (8, 8), {}),
        ("JPEG", "RGB", (8, 8), {"progressive": True}),
        ("PNG", "P", (1, 3000), {}),
        ("PNG", "RGBA", (8, 8), {}),
        ("WEBP", "RGB", (8, 8), {}),
    ],
)
def test_each_kind_of_photo_gets_a_preview(attach, kind, mode, size, options):
    Image.new(mode, size).save(file := io.BytesIO(), kind, **options)
    attach(file.getvalue())
    preview = Image.open(io.BytesIO(AttachmentPreview.objects.get().data))
    assert max(preview.size) == min(max(size), 1280)


def test_a_preview_keeps_deep_greys_and_is_upright_despite_a_bad_tag(attach):
    Image.new("I;16", (8, 8), 2**15).save(grey := io.BytesIO(), "PNG")
    tags = Image.Exif()
    tags.update({Base.Orientation: 6, Base.Software: "abc"})
    # The software's name is relabelled as the resolution, which has to be a number.
    mistyped = tags.tobytes().replace(b"\x01\x31\0\x02", b"\x01\x1b\0\x02")
    Image.new("RGB", (8, 4)).save(turned := io.BytesIO(), "JPEG", exif=mistyped)
    attach(grey.getvalue())
    attach(turned.getvalue())
    first, second = (Image.open(io.BytesIO(a.preview.data)) for a in Attachment.objects.all())
    assert first.getpixel((0, 0))[0] == pytest.approx(128, abs=2) and second.size == (4, 8)


def test_a_photo_that_is_damaged_or_costly_to_decode_is_kept_to_download(attach, client, patient):
    Image.new("1", (5000, 4000)).save(wide := io.BytesIO(), "PNG")
    Image.new("L", (5000, 4000)).save(layered := io.BytesIO(), "JPEG", progressive=True)
    Image.new("RGB", (2500, 2000)).save(webp := io.BytesIO(), "WEBP", method=0)
    Image.new("RGB", (5000, 4000)).save(plain := io.BytesIO(), "JPEG")
    # The scan's header is rewritten to hold the first of the three colours.
    by_colour = re.sub(rb"\xff\xda\0\x0c\x03(..)....", b"\xff\xda\0\x08\x01\\1", plain.getvalue())
    costly = [each.getvalue() for each in (wide, layered, webp)]
    for content in *costly, by_colour, grainy_photo()[:100_000]:
        assert attach(content).status_code == 200
    kept = Attachment.objects.first()
    page = client.get(url("episode", patient, kept.episode)).text
    assert page.count("cannot be shown here") == page.count("Download (") == 5
    assert client.get(url("attachment-preview", patient, kept)).status_code == 404


def test_an_event_that_is_deleted_while_its_video_arrives(patient, parent):
    event = episode(patient)
    patient.episodes.all().delete()
    with pytest.raises(BadInput, match="was deleted"):
        storage.add(event, SimpleUploadedFile("a.mp4", MP4), parent, "Efua")
    assert not Attachment.objects.exists()


def test_another_site_cannot_add_a_file_and_the_api_can(api, patient, parent):
    event, browser = episode(patient), Client(enforce_csrf_checks=True)
    browser.force_login(parent)
    assert send(browser, url("attach", patient, event), MP4).status_code == 403
    given = {"episode": event.pk, "file": SimpleUploadedFile("a.mp4", MP4)}
    made = api(parent).post("/api/v1/attachments/", given, format="multipart").data
    assert (made["media_type"], made["added_by_name"]) == ("video/mp4", "Efua")
    assert api(parent).delete(f"/api/v1/attachments/{made['id']}/").status_code == 204


def test_a_responder_films_and_answers_meanwhile_and_the_doctor_lines_it_up(
    page, live_server, story, patient, doctor
):
    seizure, complaints, held = story.seizure(), complaints_of(page), []
    start = seizure.onset.timestamp() - 60
    records.add_clip(seizure, records.noise("hr", 1, 140, start, middle=80))
    page.goto(live_server.url + story.link(KOFI))
    page.route("**/attach", lambda route: held.append(route))
    page.get_by_label("Add a video or photo").set_input_files(VIDEOS / "blue.webm")
    with page.expect_popup():
        page.get_by_role("button", name="I'm with them").click()
    page.unroute_all()
    expect(page.locator(".attach [role=status]")).to_contain_text("only the care team")
    assert story.alert.state == "attended" and not page.locator("video").count()
    video = seizure.attachments.get(added_by_name="Kofi")

    log_in(page, doctor, live_server.url)
    page.goto(f"{live_server.url}/admin/detection/episode/{seizure.pk}/change/")
    expect(page.locator("#plot")).to_contain_text("Onset", timeout=60_000)
    page.locator("video").evaluate("video => { video.currentTime = 3 }")
    page.get_by_role("button", name="This frame is the onset").click()
    expect(page.locator("#playhead")).to_be_visible()
    video.refresh_from_db()
    assert (seizure.onset - video.starts_at).total_seconds() == 3
    assert page.locator("video").evaluate("video => video.videoWidth") == 128

    file = {"name": "a.png", "mimeType": "image/png", "buffer": photo("PNG")}
    page.get_by_label("Add a video or photo").set_input_files(file)
    expect(page.locator("#attachments img")).to_have_js_property("naturalWidth", 8)
    assert not complaints and not barriers(page, ".videos")
    page.get_by_role("link", name="Delete").first.click()
    with page.expect_navigation():
        page.get_by_role("button", name="Delete").click()
    assert not seizure.attachments.get().is_video
