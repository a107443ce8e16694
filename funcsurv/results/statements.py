"""The window scan's findings as sentences, in the units of the curve's grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.curves.labels import Label, clock_text, point_text
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.surface import Surface
from funcsurv.design.design import Block, Design
from funcsurv.results.findings import Finding

_MOST_PLACES = 3  # in one sentence


class OutcomeWords(NamedTuple):
    """What a model's effects act on, such as "hazard". `direction` is -1 if it falls as the linear predictor rises."""

    noun: str
    direction: int = 1

    def change(self, sign: int) -> str:
        return f"a {'higher' if sign * self.direction > 0 else 'lower'} {self.noun}"


def _between(start: float, end: float, grid: Array, axis: Label) -> str:
    if axis.is_clock:
        return f"between {clock_text(start, grid, False)} and {clock_text(end, grid, True)}"
    first, last = point_text(start, grid), point_text(end, grid)
    if axis.unit:
        text = f"between {first} and {last} {axis.unit}"
    elif axis.name:
        text = f"between {axis.name} {first} and {axis.name} {last}"
    else:
        text = f"between {first} and {last} on its grid"
    if end < start:
        text += " (across the end of the cycle)"
    return text


def _extent(size: float) -> str:
    return f"{size:,.0f}" if size >= 100 else f"{size:.3g}"


def _centre(points: Array, weights: Array) -> str:
    """The point nearest to the centre of mass, which itself can lie off a curved patch."""
    offsets = points - np.average(points, axis=0, weights=weights)
    centre = points[np.linalg.norm(offsets, axis=1).argmin()]
    decimals = 1 if np.ptp(offsets) >= 3 else 3
    coordinates = [f"{round(value, decimals) + 0.0:g}" for value in centre]
    return f"({', '.join(coordinates)}) mm"


def _patch(mask: Array, mesh: Mesh) -> str:
    areas = mesh.areas[mask]
    text = f"in a patch of {_extent(areas.sum())} mm² around {_centre(mesh.vertices[mask], areas)}"
    if len(mesh.sizes) > 1:
        part = np.searchsorted(np.cumsum(mesh.sizes), mask.argmax(), side="right")
        text += f" on part {part + 1} of the surface"
    return text


def _region(mask: Array, surface: Surface) -> str:
    if surface.mesh is not None:
        return _patch(mask, surface.mesh)
    size = int(mask.sum())
    if surface.affine is not None and mask.ndim == 3:
        steps, origin = surface.affine[:3, :3], surface.affine[:3, 3]
        centre = _centre(np.argwhere(mask) @ steps.T + origin, np.ones(size))
        return f"in a region of {_extent(size * abs(np.linalg.det(steps)))} mm³ around {centre}"
    bounds = []
    for title, grid, places in zip(surface.axis_titles, surface.axes, np.nonzero(mask), strict=True):
        first, last = point_text(grid[places.min()], grid), point_text(grid[places.max()], grid)
        bounds.append(f"{title} = {first}" if first == last else f"{title} from {first} to {last}")
    return f"in a region of {counted(size, 'point')} ({', '.join(bounds)})"


def places(block: Block, found: pd.DataFrame) -> list[str]:
    """Each finding's window in words, such as "between 09:00 and 12:00"."""
    surface = block.basis.surface
    if surface is not None:
        return [_region(mask, surface) for mask in found["mask"]]
    grid, _ = block.basis.axes()[0]
    axis = block.curve.source.labels.axis
    return [_between(start, end, grid, axis) for start, end in zip(found["start"], found["end"], strict=True)]


def _is_whole_effect(design: Design, block: Block) -> bool:
    """Whether the function is the curve's only one, and no part of an interaction."""
    n_functions = sum(other.basis.name == block.basis.name for other in design.blocks)
    return n_functions == 1 and block.label == block.basis.label


def _finding(design: Design, block: Block, found: pd.DataFrame, sign: int, outcome: OutcomeWords) -> Note:
    shortest = found.head(_MOST_PLACES)
    if "start" in found:
        shortest = shortest.sort_values("start")
    *others, where = [f"somewhere {place}" for place in places(block, shortest)]
    if others:
        where = f"{', '.join(others)}, and {where}"
    given = f"given the rest of the {'curve' if block.basis.surface is None else 'image'}"
    if _is_whole_effect(design, block):
        pause = "," if others else ""
        text = f"More {block.basis.name} {where}{pause} goes with {outcome.change(sign)}, {given}."
    else:
        # The function may be a difference between levels, or a slope in a scalar, and not the effect of more curve.
        text = f"The function of {block.label} is {'positive' if sign > 0 else 'negative'} {where}, {given}."
        if block.label == block.basis.label:
            text += f" There, more {block.basis.name} goes with {outcome.change(sign)} when its interactions are zero."
        elif any(other.label == block.basis.label for other in design.blocks):
            text += f" It is the interaction, which adds to the function of {block.basis.label}."
    if len(found) > len(shortest):
        text += f" locate() lists {len(found) - len(shortest)} more."
    return Note("finding", text)


def block_statements(design: Design, block: Block, finding: Finding, outcome: OutcomeWords) -> list[Note]:
    """A sentence for each sign that was found, or one that says why there is none."""
    found = finding.frame
    if found is None:
        return [Note("locate-refused", str(finding.reason))]
    notes = []
    for sign in found["sign"].unique():
        notes.append(_finding(design, block, found[found["sign"] == sign], sign, outcome))
    return notes + found.attrs["notes"]


def scanned_blocks(design: Design, findings: Mapping[str, Finding]) -> list[Block]:
    """The blocks with an entry in `findings`, but for surfaces, of which nobody asks for windows."""
    blocks = [block for block in design.blocks if block.label in findings]
    return [block for block in blocks if block.basis.is_linear and not block.basis.learns_surface]


def statements(design: Design, findings: Mapping[str, Finding], outcome: OutcomeWords) -> list[Note]:
    """The sentences that end a summary."""
    notes = []
    for block in scanned_blocks(design, findings):
        notes += block_statements(design, block, findings[block.label], outcome)
    return notes
