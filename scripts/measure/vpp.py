"""VPP with the benchmark's table, between interfaces of its own packet generator."""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .tools import Failure, find, output

PORTS = 4
NEIGHBORS = 16
BITS_EACH = 16
INPUT = f"pg{PORTS}"
END_OF_RUN = "end-of-run"
WARM_UP_SECONDS = 0.05
# The packets that VPP takes at a time. Its default is 256, but fewer can keep the copies in the
# cache, so each size is measured and VPP is given its best.
VECTOR_SIZES = (256, 128, 64, 32)


@dataclass(frozen=True)
class Vpp:
    path: Path

    def version(self) -> str:
        return "VPP " + find(r"v(\d+\.\d+\S*)", output([self.path, "--version"]))

    def rates(self, capture: Path, fan_out: int, cpu: int, seconds: float) -> dict[int, float]:
        """Packets in a second, for each vector size."""
        folder, prefix = capture.parent, f"bierd-compare-{os.getpid()}"
        frames, startup, script = (folder / f"vpp.{end}" for end in ("pcap", "conf", "cli"))
        frames.write_bytes(in_dialect(capture.read_bytes()))
        startup.write_text(startup_file(folder, prefix, cpu))
        runs = [line for size in VECTOR_SIZES for line in run(frames, size, seconds)]
        script.write_text("\n".join([*tables(), *runs, ""]))
        try:
            answer = output([self.path, "-c", startup], f"exec {script}\nquit\n")
        finally:
            for segment in Path("/dev/shm").glob(f"{prefix}-*"):
                segment.unlink()
        parts = answer.split(END_OF_RUN)[:-1]
        if len(parts) != len(VECTOR_SIZES):
            raise Failure(f"VPP did not finish its script:\n{answer}")
        return {size: rate(part, fan_out) for size, part in zip(VECTOR_SIZES, parts, strict=True)}


def startup_file(folder: Path, prefix: str, cpu: int) -> str:
    """No plugins, and so no devices. The prefix keeps it off another VPP's shared memory."""
    return f"""
        unix {{ interactive nobanner nocolor cli-no-pager runtime-dir {folder} }}
        api-segment {{ prefix {prefix} }}
        statseg {{ socket-name {folder}/stats.sock }}
        socksvr {{ socket-name {folder}/api.sock }}
        cpu {{ main-core {cpu} }}
        buffers {{ page-size default }}
        plugins {{ plugin default {{ disable }} }}
    """


def in_dialect(capture: bytes) -> bytes:
    """The same capture of BIER over MPLS, with the BSL code one lower, as VPP expects it."""
    file_header, record_header, bsl_byte = 24, 16, 19
    order = "<" if capture[0] == 0xD4 else ">"
    changed, record = bytearray(capture), file_header
    while record < len(capture):
        changed[record + record_header + bsl_byte] -= 0x10
        record += record_header + struct.unpack_from(f"{order}I", capture, record + 8)[0]
    return bytes(changed)


def tables() -> Iterator[str]:
    yield "mpls table add 0"
    for port in range(PORTS + 1):
        yield f"create packet-generator interface pg{port} hw-addr 02:00:00:00:00:{5 - port:02}"
        yield f"set interface state pg{port} up"
        yield f"set interface ip address pg{port} 10.0.{port}.254/24"
        yield f"set interface mpls pg{port} enable"
    yield "bier table add sd 0 set 0 bsl 256 mpls 1000"
    for neighbor in range(NEIGHBORS):
        port = neighbor % PORTS
        address = f"10.0.{port}.{neighbor + 1}"
        yield f"set ip neighbor pg{port} {address} 02:00:00:00:01:{neighbor:02x} static"
        for bit in range(neighbor * BITS_EACH + 1, (neighbor + 1) * BITS_EACH + 1):
            path = f"via {address} pg{port} out-labels {2000 + neighbor}"
            yield f"bier route add sd 0 set 0 bsl 256 bp {bit} {path}"


def run(frames: Path, vector_size: int, seconds: float) -> list[str]:
    source = f"interface {INPUT} source {INPUT} node ethernet-input"
    stream = f"name s pcap {frames} limit 1e15 maxframe {vector_size} {source}"
    return [
        "clear interfaces",
        f"packet-generator new {{ {stream} }}",
        "packet-generator enable",
        f"wait {WARM_UP_SECONDS}",
        "clear runtime",
        f"wait {seconds:.3f}",
        "show runtime",
        "packet-generator disable",
        "wait 0.01",
        "show packet-generator",
        "show interface",
        "packet-generator delete s",
        f"echo {END_OF_RUN}",
    ]


def rate(answer: str, fan_out: int) -> float:
    packets = int(find(r"^s +No +(\d+)", answer))
    copies = sum(map(int, re.findall(r"tx packets +(\d+)", answer)))
    if packets == 0 or copies != packets * fan_out:
        raise Failure(f"VPP made {copies} copies of {packets} packets, not {fan_out} of each")
    if moved := float(find(r"vector rates in (\S+),", answer)):
        return moved
    raise Failure("VPP moved no packet while it was measured")
