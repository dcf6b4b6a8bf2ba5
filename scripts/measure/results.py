"""The outcome of a comparison, as JSON and as text."""

from typing import NotRequired, TypedDict

from .tools import table


class Figure(TypedDict):
    """Medians over the rounds. A cost is testpmd's rate over this one's, in the same round."""

    packets_per_second: float
    cost: float
    rounds: list[float]
    vector_size: NotRequired[int]


class Point(TypedDict):
    frame_bytes: int
    fan_out: int
    target_cost: float
    testpmd: Figure
    bierd: Figure
    vpp: NotRequired[Figure]


class Scaling(TypedDict):
    """Packets a second, and the median of `two_workers / two_instances` round by round."""

    scenario: str
    one_worker: float
    two_workers: float
    two_instances: float
    share: float


class Results(TypedDict):
    hardware: str
    versions: list[str]
    method: str
    points: NotRequired[list[Point]]
    scaling: NotRequired[list[Scaling]]
    idle_cpu_share: NotRequired[float]


def lead(point: Point) -> float:
    """How many times as fast as VPP bierd is."""
    return point["bierd"]["packets_per_second"] / point["vpp"]["packets_per_second"]


def text(results: Results) -> str:
    parts = ["\n".join([results["hardware"], ", ".join(results["versions"]), results["method"]])]
    if "points" in results:
        parts.append(rows([point_row(point) for point in results["points"]]))
    if "scaling" in results:
        parts.append(rows([scaling_row(scaling) for scaling in results["scaling"]]))
    if "idle_cpu_share" in results:
        parts.append(f"An idle router uses {results['idle_cpu_share']:.1%} of a core.")
    return "\n\n".join(parts)


def rows(records: list[dict[str, str]]) -> str:
    return table([list(records[0]), *(list(record.values()) for record in records)])


def millions(rate: float) -> str:
    return f"{rate / 1e6:.2f}"


def point_row(point: Point) -> dict[str, str]:
    row = {
        "FRAME": str(point["frame_bytes"]),
        "FAN-OUT": str(point["fan_out"]),
        "TESTPMD MPPS": millions(point["testpmd"]["packets_per_second"]),
        "BIERD MPPS": millions(point["bierd"]["packets_per_second"]),
        "BIERD COST": f"{point['bierd']['cost']:.2f}",
        "TARGET": f"{point['target_cost']:.1f}",
    }
    if "vpp" in point:
        row["VPP MPPS"] = millions(point["vpp"]["packets_per_second"])
        row["VPP COST"] = f"{point['vpp']['cost']:.2f}"
        row["VPP VECTOR"] = str(point["vpp"]["vector_size"])
        row["BIERD / VPP"] = f"{lead(point):.1f}"
    return row


def scaling_row(scaling: Scaling) -> dict[str, str]:
    return {
        "SCENARIO": scaling["scenario"],
        "1 WORKER MPPS": millions(scaling["one_worker"]),
        "2 WORKERS MPPS": millions(scaling["two_workers"]),
        "2 INSTANCES MPPS": millions(scaling["two_instances"]),
        "WORKERS / INSTANCES": f"{scaling['share']:.0%}",
    }
