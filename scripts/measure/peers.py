"""bierd beside testpmd and VPP, taking turns on one core."""

from collections import defaultdict
from operator import truediv
from pathlib import Path
from statistics import median

from . import testpmd
from .bierd import Bierd
from .results import Figure, Point
from .vpp import Vpp

# The highest cost that bierd may have, by frame length and fan-out.
TARGETS = {
    (128, 1): 1.7,
    (128, 4): 4.3,
    (128, 16): 13.5,
    (1402, 1): 1.3,
    (1402, 4): 2.8,
    (1402, 16): 7.5,
}


class Samples:
    """The rates at one point, a round at a time."""

    def __init__(self, frame_bytes: int, fan_out: int) -> None:
        self.frame_bytes, self.fan_out = frame_bytes, fan_out
        self.scenario = f"plain-{frame_bytes}-{fan_out}"
        self.testpmd: list[float] = []
        self.bierd: list[float] = []
        self.vpp: defaultdict[int, list[float]] = defaultdict(list)

    def figure(self, rates: list[float]) -> Figure:
        cost = median(map(truediv, self.testpmd, rates))
        return {"packets_per_second": median(rates), "cost": cost, "rounds": rates}

    def point(self) -> Point:
        point: Point = {
            "frame_bytes": self.frame_bytes,
            "fan_out": self.fan_out,
            "target_cost": TARGETS[self.frame_bytes, self.fan_out],
            "testpmd": self.figure(self.testpmd),
            "bierd": self.figure(self.bierd),
        }
        if self.vpp:
            best = max(self.vpp, key=lambda size: median(self.vpp[size]))
            point["vpp"] = self.figure(self.vpp[best])
            point["vpp"]["vector_size"] = best
        return point


def compare(
    bierd: Bierd, vpp: Vpp | None, folder: Path, cpu: int, rounds: int, seconds: float
) -> list[Point]:
    points = [Samples(*point) for point in TARGETS]
    bierd.export([samples.scenario for samples in points], folder)
    for samples in points * rounds:
        capture = folder / f"{samples.scenario}.pcap"
        # testpmd is the unit of both the others, so it runs between them.
        samples.bierd.append(bierd.rate(samples.scenario, cpu, seconds))
        samples.testpmd.append(testpmd.rate(capture, cpu, seconds))
        if vpp:
            for size, rate in vpp.rates(capture, samples.fan_out, cpu, seconds).items():
                samples.vpp[size].append(rate)
    return [samples.point() for samples in points]
