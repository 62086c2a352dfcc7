"""This machine's addresses, and the value of `ICTAL_LISTEN`. Nothing here sends a packet."""

import errno
import ipaddress
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from biosignals.errors import BadInput

LOOPBACK = "127.0.0.1"
EVERY_IPV4, EVERY_ADDRESS = "0.0.0.0", "::"
WILDCARDS = (EVERY_IPV4, EVERY_ADDRESS)
#: On Debian and Raspberry Pi OS, `hostname -i` gives these as the machine's address.
_ONLY_HERE = ("127.0.1.1", "::1")
#: Containers, virtual machines and VPNs have interfaces that a device in the house cannot reach.
_VIRTUAL = (
    *("docker", "br-", "veth", "virbr", "lxc", "lxd", "cni", "podman", "vmnet", "vboxnet"),
    *("tun", "tap", "wg", "tailscale", "zt"),
)


def parse_listen(text: str) -> str:
    """`ICTAL_LISTEN` in its usual spelling, or "" if it asks for nothing besides loopback."""
    if text in ("", "localhost", LOOPBACK):
        return ""
    if text.strip("[]") in _ONLY_HERE:
        raise BadInput(
            f"ICTAL_LISTEN cannot be {text}, which no other device reaches. Use 0.0.0.0."
        )
    with suppress(ValueError):
        address = ipaddress.ip_address(text.removeprefix("[").removesuffix("]"))
        # A browser cannot open an IPv6 address that has to name its interface.
        needs_interface = address.version == 6 and (address.is_link_local or "%" in text)
        is_mapped = getattr(address, "ipv4_mapped", None)
        if not (needs_interface or is_mapped or address.is_multicast):
            return str(address)
    raise BadInput(
        "ICTAL_LISTEN must be one IP address of this machine with no port, such as 192.168.1.20, "
        f"or 0.0.0.0 for all of them, not {text!r}."
    )


def hosts_to_bind(listen: str) -> list[str]:
    """The addresses to bind so as to listen on loopback and on `listen`."""
    if listen in WILDCARDS:
        return list(dict.fromkeys([EVERY_IPV4, listen]))
    return [LOOPBACK, listen] if listen else [LOOPBACK]


def new_socket(host: str) -> socket.socket:
    """A TCP socket that is ready to be bound to `host`, as a server's would be."""
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if ":" in host:
        made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
    return made


def why_unusable(port: int, host: str = LOOPBACK) -> str | None:
    """The system's reason why nothing can listen on a port, or None if it is free."""
    try:
        with new_socket(host) as probe:
            probe.bind((host, port))
    except OSError as error:
        return error.strerror
    return None


def has_address(host: str) -> bool:
    """Whether this machine has the address just now."""
    try:
        with new_socket(host) as probe:
            probe.bind((host, 0))
    except OSError as error:
        return error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)
    return not _is_broadcast(host)


def _is_broadcast(host: str) -> bool:
    """Such an address can be bound, but takes no connection. Aiming a UDP socket sends nothing."""
    if ":" in host or host == EVERY_IPV4:
        return False
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        return host == "255.255.255.255" or probe.connect_ex((host, 9)) == errno.EACCES


def why_absent(listen: str) -> str:
    """A sentence if this machine lacks the address that `ICTAL_LISTEN` names, and otherwise ""."""
    if not listen or has_address(listen):
        return ""
    own = ", ".join(own_addresses())
    others = f"it has {own}" if own else "it is on no network"
    return f"ICTAL_LISTEN is {listen}, but this machine does not have that address ({others})."


def own_addresses() -> list[str]:
    """This machine's addresses on networks. The likeliest to be the home network's is first."""
    ranked, routed = [], _with_default_route()
    with suppress(OSError):
        links = psutil.net_if_stats()
        for name, entries in psutil.net_if_addrs().items():
            for entry in entries:
                if entry.family not in (socket.AF_INET, socket.AF_INET6):
                    continue
                ip = ipaddress.ip_address(entry.address)
                if ip.is_loopback or (ip.version == 6 and ip.is_link_local):
                    continue
                is_down = name in links and not links[name].isup
                is_virtual = name.startswith(_VIRTUAL)
                rank = (is_down, is_virtual, ip.is_link_local, ip.version, ip.is_global)
                ranked.append(((*rank, name not in routed), str(ip)))
    return [address for _, address in sorted(ranked, key=lambda each: each[0])]


def _with_default_route() -> set[str]:
    with suppress(OSError):
        routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()]
        return {route[0] for route in routes if route[1:2] == ["00000000"]}
    return set()


def reachable_at(listen: str) -> list[str]:
    """The addresses at which other machines find a server on `listen`, with the best first."""
    if listen not in WILDCARDS:
        return [listen] if listen else []
    return [each for each in own_addresses() if listen == EVERY_ADDRESS or ":" not in each]


def host_to_show(listen: str) -> str:
    """The best of those, or "". It is found anew each time, since a router may change it."""
    return next(iter(reachable_at(listen)), "")


def own_names() -> list[str]:
    """The names that mDNS and home routers give this machine. Nobody outside can own one."""
    name = socket.gethostname().lower().partition(".")[0]
    return [f"{name}.local", name, f"{name}.lan", f"{name}.home.arpa"]


def with_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
