"""Which of the site's addresses is right for whom.

It has up to three: the public URL, its address on the home network, and the one on loopback.
Twilio can use only the first, which is `settings.ICTAL_PUBLIC_URL`.
"""

from urllib.parse import urlsplit

from django.conf import settings

from core import network

#: The hosts that lead only to this machine, spelt as `urlsplit` gives them.
LOOPBACK_HOSTS = (network.LOOPBACK, "localhost", "::1")


def is_local(url: str) -> bool:
    """Whether a URL leads only to this machine, so that no phone or device can reach it."""
    return urlsplit(url).hostname in LOOPBACK_HOSTS


def on_home_network(scheme: str = "http", port: int | None = None) -> str:
    """The URL of the site, or of another port, on the home network. It is "" if there is none."""
    host = network.host_to_show(settings.ICTAL_LISTEN)
    return host and f"{scheme}://{network.with_port(host, port or settings.ICTAL_WEB_PORT)}"


def for_devices() -> str:
    """The site for a siren or a device at home, which must work while the internet is down."""
    return on_home_network() or settings.ICTAL_PUBLIC_URL or settings.ICTAL_LOCAL_URL


def for_devices_away() -> str:
    """The site for a device that leaves the house, or "" if `for_devices` is all there is."""
    public = settings.ICTAL_PUBLIC_URL
    return "" if is_local(public) or public == for_devices() else public


def for_people() -> str:
    """The site for a link that is sent to someone, who may be anywhere. It may be ""."""
    public = settings.ICTAL_PUBLIC_URL
    return public if public and not is_local(public) else on_home_network() or public
