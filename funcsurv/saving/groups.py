"""The records of random effects. Their variances are public; the groups' own effects are the subjects'."""

from scipy import sparse

from funcsurv._typing import Record
from funcsurv.numerics.elimination import Elimination
from funcsurv.numerics.groups import GroupEffects


def variances_record(groups: GroupEffects | None) -> Record | None:
    return None if groups is None else {"standard deviations": groups.sds, "edf": groups.edf}


def effects_record(groups: GroupEffects | None) -> Record | None:
    if groups is None or groups.precision is None:
        return None
    entries = sparse.coo_array(groups.precision.matrix)
    spans = [list(span) for span in groups.precision.spans]
    precision = {"values": entries.data, "rows": entries.row, "columns": entries.col, "groupings": spans}
    return {"modes": groups.modes, "slopes": groups.slopes, "precision": precision}


def read_groups(public: Record, subjects: Record | None) -> GroupEffects | None:
    variances = public.get("random effects")
    if not variances:
        return None
    if subjects is None:
        return GroupEffects(variances["standard deviations"], variances["edf"])
    effects = subjects["group effects"]
    entries = effects["precision"]
    matrix = sparse.csr_array((entries["values"], (entries["rows"], entries["columns"])))
    precision = Elimination(matrix, entries["groupings"])
    return GroupEffects(
        variances["standard deviations"], variances["edf"], effects["modes"], effects["slopes"], precision
    )
