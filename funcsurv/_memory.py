"""The memory that this process can still take, under the limits of its address space, container and machine."""

import math
from pathlib import Path

import numpy as np

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


def _text(path: Path) -> str:
    """A file of the Linux kernel's; empty if this system lacks it."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _figures(path: Path) -> dict[str, int]:
    """From a file whose lines are a name and a number."""
    figures = {}
    for line in _text(path).splitlines():
        words = line.split()
        if len(words) >= 2 and words[1].isdecimal():
            figures[words[0].rstrip(":")] = int(words[1])
    return figures


def _room_in_group(folder: Path, limit_file: str, used_name: str) -> float:
    """The least room under a control group's limit and its parents'. Cached files give way, so they count as room."""
    room = math.inf
    for group in [folder, *folder.parents]:
        limit = _text(group / limit_file).strip()
        if limit.isdecimal():
            room = min(room, int(limit) - _figures(group / "memory.stat").get(used_name, 0))
        if group == _CGROUPS:
            break
    return room


def _room_in_container() -> float:
    """The bytes left under the limits that Docker, Slurm or systemd set, through either version of control groups."""
    room = math.inf
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, _, rest = line.partition(":")
        controllers, _, group = rest.partition(":")
        group = group.lstrip("/")
        if not controllers:
            room = min(room, _room_in_group(_CGROUPS / group, "memory.max", "anon"))
        elif "memory" in controllers.split(","):
            room = min(room, _room_in_group(_CGROUPS / "memory" / group, "memory.limit_in_bytes", "total_rss"))
    return room


def _free_bytes() -> float:
    """What can be filled before Linux ends the process, swap included. It is infinite on other systems."""
    machine = _figures(_PROC / "meminfo")  # in KiB
    free = min(1024 * machine.get("MemAvailable", math.inf), _room_in_container())
    return free + 1024 * machine.get("SwapFree", 0)


def can_hold(n_bytes: int) -> bool:
    """Whether this process could fill so many more bytes."""
    if n_bytes > _free_bytes():
        return False
    try:
        np.empty(n_bytes, dtype=np.uint8)  # tries the limit on the address space; never written to, so it is quick
    except (MemoryError, ValueError):  # NumPy gives a ValueError for a size that no address could reach
        return False
    return True
