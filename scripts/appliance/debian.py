"""Clean Debian systems in folders."""

import argparse
import ctypes
import os
import platform
import shutil
import subprocess
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("BIERD_TEST_CACHE", SOURCE / "target" / "debian"))
HOST_SUITE = platform.freedesktop_os_release().get("VERSION_CODENAME", "stable")

# The mounts are in a namespace that ends with the command, so none can be left behind.
ENTER = 'mount -t proc proc "$0/proc" && mount -t sysfs sysfs "$0/sys" && exec chroot "$0" "$@"'


def run(*command: str | Path) -> str:
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        words = " ".join(map(str, command))
        raise RuntimeError(f"`{words}` failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


def require(*tools: str) -> None:
    """Stops unless we are root and have these programs."""
    missing = [tool for tool in tools if not shutil.which(tool)]
    if missing or os.geteuid():
        raise SystemExit(f"this needs root, and these programs: {', '.join(missing or tools)}")
    CACHE.mkdir(parents=True, exist_ok=True)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--package", type=Path, help="default: scripts/package builds one")
    parser.add_argument("--suite", default=HOST_SUITE, help="the release of Debian to install on")


def enter_network(namespace: int | None) -> None:
    """Moves this process to the network namespace of a file descriptor, or to a new one."""
    libc, network = ctypes.CDLL(None, use_errno=True), 0x4000_0000
    if libc.unshare(network) if namespace is None else libc.setns(namespace, network):
        raise OSError(ctypes.get_errno(), "cannot change the network namespace")


def build_package() -> Path:
    return Path(run(SOURCE / "scripts" / "package").strip())


def base(suite: str) -> Path:
    """A minimal system, which is kept for the next run."""
    folder = CACHE / suite
    if not folder.exists():
        partial = CACHE / f"{suite}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        run("debootstrap", "--variant=minbase", suite, partial)
        partial.rename(folder)
    return folder


class Root:
    """A copy of a minimal system."""

    def __init__(self, suite: str, folder: Path) -> None:
        self.folder = folder
        run("cp", "-a", "--reflink=auto", base(suite), folder)

    def command(self, *words: str) -> list[str]:
        """The command line that runs `words` inside."""
        path = "PATH=/usr/sbin:/usr/bin:/sbin:/bin"
        clean = ["/usr/bin/env", "-i", path, "DEBIAN_FRONTEND=noninteractive"]
        return ["unshare", "--mount", "sh", "-c", ENTER, str(self.folder), *clean, *words]

    def run(self, *words: str) -> str:
        return run(*self.command(*words))

    def write(self, path: str, text: str) -> None:
        file = self.folder / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def apt(self, *words: str) -> None:
        options = ["-y", "--no-install-recommends", "-o", "Dpkg::Options::=--force-unsafe-io"]
        self.run("apt-get", *options, *words)
