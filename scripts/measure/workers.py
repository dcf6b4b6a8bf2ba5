"""What `bierd run` makes of a second core, and what it takes with no traffic."""

import os
import re
import time
import tomllib
from collections.abc import Sequence
from contextlib import ExitStack
from operator import truediv
from pathlib import Path
from statistics import median

from .bierd import Bierd, Daemon
from .results import Scaling
from .tools import Failure

SCENARIOS = ("plain-128-4", "plain-1402-4")
WARM_UP_SECONDS = 0.1
IDLE_SECONDS = 5


def configuration(bierd: Bierd, scenario: str, folder: Path) -> str:
    bierd.export([scenario], folder)
    return (folder / f"{scenario}.toml").read_text()


def with_second_input(text: str) -> str:
    """Queues are dealt to the workers in turn, so the first two ports get one worker each."""
    first = tomllib.loads(text)["interface"][0]
    device = first["device"].replace("net_pcap0", "net_pcap1")
    return f'[[interface]]\nname = "in2"\ndevice = "{device}"\nmac = "{first["mac"]}"\n{text}'


def received(daemon: Daemon) -> tuple[float, float]:
    """The packets so far, and the time."""
    asked = time.monotonic()
    packets, drops = daemon.totals("bierd_rx_packets_total", "bierd_drops_total")
    if drops:
        raise Failure(f"bierd dropped {drops:.0f} packets, so its rate means nothing")
    return packets, (asked + time.monotonic()) / 2


def rate(bierd: Bierd, text: str, instances: Sequence[Sequence[int]], seconds: float) -> float:
    """Packets a second in all, with one instance on each list of CPUs."""
    with ExitStack() as stack:
        daemons = [stack.enter_context(bierd.run(text, workers)) for workers in instances]
        time.sleep(WARM_UP_SECONDS)
        before = [received(daemon) for daemon in daemons]
        time.sleep(seconds)
        after = [received(daemon) for daemon in daemons]
    spans = zip(before, after, strict=True)
    return sum((last - first) / (end - start) for (first, start), (last, end) in spans)


def scaling(bierd: Bierd, scenario: str, folder: Path, rounds: int, seconds: float) -> Scaling:
    cpus = sorted(os.sched_getaffinity(0))[-2:]
    if len(cpus) < 2:
        raise Failure("--scaling needs two CPUs")
    text = configuration(bierd, scenario, folder)
    one, workers, instances = [], [], []
    for _ in range(rounds):
        one.append(rate(bierd, text, [cpus[1:]], seconds))
        workers.append(rate(bierd, with_second_input(text), [cpus], seconds))
        instances.append(rate(bierd, text, [cpus[:1], cpus[1:]], seconds))
    return {
        "scenario": scenario,
        "one_worker": median(one),
        "two_workers": median(workers),
        "two_instances": median(instances),
        "share": median(map(truediv, workers, instances)),
    }


def cpu_seconds(pid: int) -> float:
    """Of all its threads, in the kernel too."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def idle_share(bierd: Bierd, folder: Path, cpu: int) -> float:
    """The share of a core that the benchmark's router takes when its input is silent."""
    text = configuration(bierd, SCENARIOS[0], folder)
    with bierd.run(re.sub(r'net_pcap0[^"]*', "net_null9,no-rx=1", text), [cpu]) as daemon:
        time.sleep(WARM_UP_SECONDS)
        used, start = cpu_seconds(daemon.pid), time.monotonic()
        time.sleep(IDLE_SECONDS)
        return (cpu_seconds(daemon.pid) - used) / (time.monotonic() - start)
