"""dpdk-testpmd in io mode: the cost of moving a packet and doing nothing to it."""

import os
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from .tools import PATIENCE_SECONDS, Failure, find, output, stopped_afterwards

WARM_UP_SECONDS = 0.05


def version() -> str:
    try:
        return "DPDK " + output(["pkg-config", "--modversion", "libdpdk"]).strip()
    except (Failure, OSError):
        return "DPDK"


def rate(capture: Path, cpu: int, seconds: float) -> float:
    """Packets a second, from the looping capture to one null port."""
    spare = min(os.sched_getaffinity(0) - {cpu}, default=cpu)
    command = [
        *["stdbuf", "-oL", "dpdk-testpmd", f"--lcores=0@{spare},1@{cpu}"],
        *["--no-huge", "-m256", "--no-pci", "--no-shconf", "--no-telemetry"],
        f"--vdev=net_pcap0,rx_pcap={capture},infinite_rx=1",
        "--vdev=net_null0,no-rx=1",
        *["--", "--interactive", "--forward-mode=io", "--total-num-mbufs=8191"],
        *["--no-flush-rx", "--disable-link-check"],
    ]
    environment = os.environ | {"RUNTIME_DIRECTORY": str(capture.parent)}
    # Unlike a pipe, a socket can time out.
    ours, theirs = socket.socketpair()
    ours.settimeout(PATIENCE_SECONDS)
    with theirs:
        end = theirs.fileno()
        process = subprocess.Popen(command, stdin=end, stdout=end, stderr=end, env=environment)
    with ours, ours.makefile("rw", errors="replace") as console, stopped_afterwards(process):
        ask(console, "start", until="io packet forwarding")
        time.sleep(WARM_UP_SECONDS)
        rate_since_last_asked(console)
        time.sleep(seconds)
        if moved := rate_since_last_asked(console):
            return moved
    raise Failure("dpdk-testpmd moved no packet")


def rate_since_last_asked(console: TextIO) -> float:
    return float(find(r"Tx-pps: +(\d+)", ask(console, "show port stats 1", until="Tx-pps")))


def ask(console: TextIO, command: str, until: str) -> str:
    """The answer, up to the first line that contains `until`."""
    answer = ""
    with suppress(OSError):
        print(command, file=console, flush=True)
        while line := console.readline():
            answer += line
            if until in line:
                return answer
    raise Failure(f"dpdk-testpmd did not answer {command!r}:\n{answer}")
