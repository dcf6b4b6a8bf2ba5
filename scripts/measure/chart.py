"""A bar chart of the comparison, in colours that read on a light page and on a dark one."""

from collections.abc import Iterator
from html import escape

from .results import Figure, Point, Results, lead

WIDTH, HEIGHT, MARGIN = 880, 356, 8
PANEL_WIDTH, PANEL_STEP = 408, 456
LABEL_WIDTH, LONGEST_BAR, BAR_HEIGHT = 88, 210, 20
FIRST_ROW, ROW_STEP = 124, 66
BIERD, PEER, INK = "#2f81f7", "#9aa4b0", "#737d89"
FONTS = "-apple-system, BlinkMacSystemFont, 'Segoe UI', 'Noto Sans', Helvetica, Arial, sans-serif"


def draw(results: Results) -> str:
    points = results["points"]
    longest = max(copies(point, figure) for point in points for figure, _ in bars(point))
    title = "Copies sent by one core, in millions a second"
    parts = [
        f"<title>{title}</title>",
        label(MARGIN, 26, title, size=19, weight=600),
        *legend([("bierd", BIERD), *([("VPP", PEER)] if "vpp" in points[0] else [])]),
        label(MARGIN, HEIGHT - 28, results["hardware"], size=12),
        label(MARGIN, HEIGHT - 10, footnote(results), size=12),
    ]
    for column, length in enumerate(sorted({point["frame_bytes"] for point in points})):
        its_points = [point for point in points if point["frame_bytes"] == length]
        parts += panel(MARGIN + column * PANEL_STEP, its_points, LONGEST_BAR / longest)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" '
        f'height="{HEIGHT}" role="img" font-family="{FONTS}">\n' + "\n".join(parts) + "\n</svg>\n"
    )


def footnote(results: Results) -> str:
    return f"{', '.join(results['versions'])}. MPLS, BSL 256, virtual devices and no physical NIC."


def copies(point: Point, figure: Figure) -> float:
    return figure["packets_per_second"] * point["fan_out"] / 1e6


def bars(point: Point) -> list[tuple[Figure, str]]:
    return [(point["bierd"], BIERD), *([(point["vpp"], PEER)] if "vpp" in point else [])]


def legend(entries: list[tuple[str, str]]) -> Iterator[str]:
    for place, (name, colour) in enumerate(entries):
        x = WIDTH - MARGIN - 72 * (len(entries) - place) + 20
        yield box(x, 14, 13, 13, colour)
        yield label(x + 19, 25.5, name)


def panel(left: float, points: list[Point], scale: float) -> Iterator[str]:
    yield label(left, 76, f"{points[0]['frame_bytes']}-byte frames", size=15, weight=600)
    if "vpp" in points[0]:
        yield label(left + PANEL_WIDTH, 76, "bierd / VPP", size=12, anchor="end")
    yield box(left, 85, PANEL_WIDTH, 1, PEER)
    for place, point in enumerate(points):
        yield from row(left, FIRST_ROW + place * ROW_STEP, point, scale)


def row(left: float, middle: float, point: Point, scale: float) -> Iterator[str]:
    yield label(left, middle + 5, f"fan-out {point['fan_out']}")
    step = BAR_HEIGHT + 3
    for place, (figure, colour) in enumerate(bars(point)):
        top = middle + 1.5 + (place - len(bars(point)) / 2) * step
        value = copies(point, figure)
        yield box(left + LABEL_WIDTH, top, value * scale, BAR_HEIGHT, colour)
        yield label(left + LABEL_WIDTH + value * scale + 7, top + 15, f"{value:.1f}", size=13)
    if "vpp" in point:
        times = f"{lead(point):.1f}\N{MULTIPLICATION SIGN}"
        yield label(left + PANEL_WIDTH, middle + 7, times, 20, 700, BIERD, "end")


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    size = f'width="{width:.1f}" height="{height:g}" rx="{min(3, height / 2):g}"'
    return f'<rect x="{x:g}" y="{y:g}" {size} fill="{colour}"/>'


def label(
    x: float,
    y: float,
    text: str,
    size: int = 14,
    weight: int = 400,
    colour: str = INK,
    anchor: str = "start",
) -> str:
    style = f'font-size="{size}" font-weight="{weight}" fill="{colour}" text-anchor="{anchor}"'
    return f'<text x="{x:.1f}" y="{y:g}" {style}>{escape(text)}</text>'
