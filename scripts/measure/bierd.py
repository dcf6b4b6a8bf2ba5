"""bierd's benchmark, and its daemon on the benchmark's files."""

import json
import re
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .tools import PATIENCE_SECONDS, Failure, output, stopped_afterwards


@dataclass(frozen=True)
class Daemon:
    pid: int
    port: int

    def get(self, path: str) -> str:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=PATIENCE_SECONDS) as reply:
            return str(reply.read(), "utf-8")

    def totals(self, *metrics: str) -> list[float]:
        """The sum of each metric over its labels, from one scrape."""
        text = self.get("/metrics")
        series = (re.findall(rf"^{name}\{{.*\}} (\S+)$", text, re.MULTILINE) for name in metrics)
        return [sum(map(float, values)) for values in series]

    def is_ready(self) -> bool:
        try:
            return bool(self.get("/readyz"))
        except OSError:
            return False


@dataclass(frozen=True)
class Bierd:
    path: Path

    def version(self) -> str:
        return output([self.path, "--version"]).strip()

    def export(self, scenarios: Sequence[str], folder: Path) -> None:
        """Writes NAME.pcap and NAME.toml for each scenario."""
        output([self.path, "bench", *scenarios, "--export", folder])

    def rate(self, scenario: str, cpu: int, seconds: float) -> float:
        options = ["--rounds=1", f"--cpu={cpu}", f"--milliseconds={round(seconds * 1000)}"]
        [outcome] = json.loads(output([self.path, "bench", scenario, "--json", *options]))
        if not outcome["packets_per_second"]:
            raise Failure(f"bierd moved no packet in {seconds} s; is CPU {cpu} in use?")
        return float(outcome["packets_per_second"])

    @contextmanager
    def run(self, configuration: str, workers: Sequence[int]) -> Iterator[Daemon]:
        """`bierd run`, from when it forwards."""
        with tempfile.TemporaryDirectory() as folder:
            file, log, port = Path(folder, "bierd.toml"), Path(folder, "log"), free_port()
            file.write_text(
                f'[dataplane]\nworkers = {list(workers)}\nhugepages = "off"\n'
                f'[management]\nmetrics = "127.0.0.1:{port}"\nsocket = "{folder}/socket"\n'
                + configuration
            )
            with log.open("w") as stderr:
                process = subprocess.Popen([self.path, "run", file], stderr=stderr)
            with stopped_afterwards(process):
                daemon, deadline = Daemon(process.pid, port), time.monotonic() + PATIENCE_SECONDS
                while not daemon.is_ready():
                    if process.poll() is not None or time.monotonic() > deadline:
                        raise Failure(f"`bierd run` did not start:\n{log.read_text()}")
                    time.sleep(0.02)
                yield daemon


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
