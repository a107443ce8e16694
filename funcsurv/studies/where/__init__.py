"""Whether `locate` says truly where a curve matters, beside the shading of two bands."""

from functools import partial
from typing import Any

from funcsurv.exceptions import FuncsurvError
from funcsurv.studies.study import Run, Study, mean_of
from funcsurv.studies.where.designs import DESIGNS
from funcsurv.studies.where.nhanes import nhanes_designs
from funcsurv.studies.where.patches import patch_designs
from funcsurv.studies.where.scoring import score_bands, score_locate

_BANDS_EVERY = 5  # they need the search for the smoothing, so they run on fewer replicates


def where(run: Run) -> list[dict[str, Any]]:
    if isinstance(run.options["mesh"], list):
        raise FuncsurvError("This study takes one surface. Give mesh=, or --mesh, one file.")
    on_surface = patch_designs(run.options["mesh"])
    designs = DESIGNS | on_surface
    if run.options["data"] is None:
        run.add_note("study-data", "The NHANES cells need your copy of the data. Give data=, or --data FILE.")
    else:
        designs |= nhanes_designs(run.options["data"])
    wanted = run.options["cell"] or ""
    names = [name for name in designs if wanted in name]
    if not names:
        raise FuncsurvError(
            f"No cell's name holds {wanted!r}. They are: {'; '.join(designs)}. The NHANES cells need data=, or --data."
        )
    rows = []
    fewer = run.reps // _BANDS_EVERY
    for name in names:
        results = run.replicates(name, partial(score_locate, designs[name]))
        columns = list(results.items())
        if fewer and name not in on_surface:
            columns += run.replicates(f"{name}; bands", partial(score_bands, designs[name]), fewer).items()
        for key, values in columns:
            method, quantity = str(key).split(": ")
            if quantity.endswith("length"):
                values = values.dropna()  # a sample with no true window has not failed
            rows.append({"cell": name, "method": method, "quantity": quantity, **mean_of(values)})
    if on_surface.keys() & names:
        surface = run.options["mesh"] or "a generated surface; give mesh=, or --mesh FILE, for your own"
        run.add_note(
            "study-surface",
            "In the surface cells the 373 people's images are simulated once, whatever the seed, and each replicate "
            f"draws the patch's place and the outcomes. They have no bands, and lie on {surface}.",
        )
    run.add_note(
        "study-method",
        "A statement is a window, or a connected region where a band excludes zero, with its sign. It is false if the "
        "truth has that sign at none of its points. A false point is any shaded point where the truth lacks the sign. "
        "Lengths are shares of the domain, in the samples with a true window. The conditional band is pointwise, as "
        f"mgcv draws it, and the default band is simultaneous. The bands have {fewer} replicates.",
    )
    return rows


STUDIES = [
    Study(
        "where",
        "false and true statements of where a curve matters",
        where,
        300,
        {"cell": None, "data": None, "mesh": None},
        has_designs=False,
    )
]
