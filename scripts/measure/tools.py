"""Running other programs, and setting out tables."""

import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

Command = Sequence[str | Path]

ROOT = Path(__file__).resolve().parents[2]
RELEASE_BIERD = ROOT / "target/release/bierd"
PATIENCE_SECONDS = 30


class Failure(Exception):
    """A measurement could not be made, or would mean nothing."""


def output(command: Command, typed: str = "") -> str:
    done = subprocess.run(command, input=typed, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(f"{command[0]} exited with {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def find(pattern: str, text: str) -> str:
    """The pattern's group, in the output of a program."""
    if match := re.search(pattern, text, re.MULTILINE):
        return match[1]
    raise Failure(f"expected {pattern!r} in:\n{text}")


@contextmanager
def stopped_afterwards(process: subprocess.Popen[bytes]) -> Iterator[None]:
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
