"""A transit router, and the frames that it must make of ours."""

import itertools
import os
import socket
import struct
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import IPv6Address

# An emulated guest on a busy machine is slow. Only a failure waits this long.
PATIENCE = 120
MPLS, ARP, IPV6, TAG = b"\x88\x47", b"\x08\x06", b"\x86\xdd", b"\x81\x00\x00\x07"
IN_LABEL = 1000
BURST = 24


def passed(what: str) -> None:
    print(f"ok  {what}", flush=True)


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.2)


def expect(actual: object, wanted: object) -> None:
    if actual != wanted:
        raise AssertionError(f"got {actual!r}, wanted {wanted!r}")


def expect_in(words: str, text: str) -> None:
    if words not in text:
        raise AssertionError(f"no {words!r} in:\n{text}")


@dataclass
class Link:
    """Our end of port n. It leads to BFR-id n + 1, and is the backup for the port before it."""

    n: int
    device: str
    wire: socket.socket

    @property
    def router(self) -> bytes:
        return bytes([2, 0, 0, 0, 1, self.n])

    @property
    def neighbor(self) -> bytes:
        return bytes([2, 0, 0, 0, 2, self.n])

    def receive(self, wanted: Callable[[bytes], bool]) -> bytes:
        deadline = time.monotonic() + PATIENCE
        while True:
            self.wire.settimeout(max(deadline - time.monotonic(), 0.001))
            try:
                frame = self.wire.recv(16384)
            except TimeoutError:
                raise TimeoutError(f"no frame came from p{self.n} ({self.device})") from None
            if wanted(frame):
                return frame


def vlans(links: Sequence[Link]) -> str:
    """More for a configuration: the VLAN of `TAG` on each port."""
    return "".join(
        f'[[interface]]\nname = "p{link.n}.7"\nparent = "p{link.n}"\nvlan = 7\n' for link in links
    )


def configuration(links: Sequence[Link], dataplane: str = "", interface: str = "") -> str:
    """`dataplane` and `interface` are further lines for those tables."""
    text = f"[dataplane]\n{dataplane}\n"
    for link in links:
        text += f"""
[[interface]]
name = "p{link.n}"
device = "{link.device}"
mac = "{link.router.hex(":")}"
address = ["192.0.2.{4 * link.n + 1}/30", "2001:db8:{link.n}::1/64"]
{interface}
[[neighbor]]
address = "192.0.2.{4 * link.n + 2}"
interface = "p{link.n}"
mac = "{link.neighbor.hex(":")}"
"""
    text += f"""
[[bier.sub-domain]]
sub-domain-id = 0
address-family = "ipv4"
bfr-prefix = "198.51.100.1/32"
bsl = 64
encapsulation = [{{ bsl = 64, in-bift-id.in-bift-id-base = {IN_LABEL} }}]
"""
    for link in links:
        text += f"""
[[bier.sub-domain.route]]
bfr-nbr = "192.0.2.{4 * link.n + 2}"
bfr-ids = [{link.n + 1}]
backup-bfr-ids = [{(link.n - 1) % len(links) + 1}]
out-bift-id-base = {2000 + link.n}
"""
    return text


def bier(label: int, ttl: int, bits: int, payload: bytes) -> bytes:
    """RFC 8296 over MPLS, with 64 bits, from the EtherType on."""
    words = struct.pack("!IIIQ", label << 12 | 0x100 | ttl, 0x5010_0000, 4 << 16 | 9, bits)
    return MPLS + words + payload


def forward(
    source: Link, copies: Sequence[tuple[Link, int]], size: int = 100, tag: bytes = b""
) -> None:
    """Sends a burst, and compares the copies on each link, which must have these bits."""
    payloads = [os.urandom(size) for _ in range(BURST)]
    for payload in payloads:
        packet = bier(IN_LABEL, 64, sum(bits for _, bits in copies), payload)
        source.wire.send(source.router + source.neighbor + tag + packet)
    for (link, bits), payload in itertools.product(copies, payloads):
        wanted = link.neighbor + link.router + bier(2000 + link.n, 63, bits, payload)
        expect(link.receive(lambda frame: frame[12:14] == MPLS).hex(), wanted.hex())


def flood(links: Sequence[Link], size: int = 100, tag: bytes = b"") -> None:
    """From each link to all the others."""
    for source in links:
        forward(source, [(link, 1 << link.n) for link in links if link is not source], size, tag)


def resolve(link: Link) -> None:
    """ARP and neighbour discovery get an answer, so broadcast and multicast pass the NIC."""
    us, router = (bytes([192, 0, 2, 4 * link.n + host]) for host in (2, 1))
    request = struct.pack("!HHBBH", 1, 0x800, 6, 4, 1) + link.neighbor + us + bytes(6) + router
    link.wire.send((b"\xff" * 6 + link.neighbor + ARP + request).ljust(60, b"\0"))
    link.receive(lambda frame: frame[:14] == link.neighbor + link.router + ARP)

    us, router = (IPv6Address(f"2001:db8:{link.n}::{host}").packed for host in (2, 1))
    addresses = us + IPv6Address("ff02::1:ff00:1").packed
    body = bytes(4) + router + b"\x01\x01" + link.neighbor
    total = int.from_bytes(addresses + body, "big") + 0x8700 + 32 + 58
    solicitation = struct.pack("!HH", 0x8700, 0xFFFF - total % 0xFFFF) + body
    header = struct.pack("!IHBB", 6 << 28, 32, 58, 255) + addresses
    link.wire.send(bytes.fromhex("3333ff000001") + link.neighbor + IPV6 + header + solicitation)
    link.receive(lambda frame: frame[:14] == link.neighbor + link.router + IPV6)
