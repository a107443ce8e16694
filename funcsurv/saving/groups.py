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
    entries, spans = sparse.coo_array(groups.precision.matrix), [list(span) for span in groups.precision.spans]
    precision = {"values": entries.data, "rows": entries.row, "columns": entries.col, "groupings": spans}
    return {"modes": groups.modes, "slopes": groups.slopes, "precision": precision}


def read_groups(public: Record, subjects: Record | None) -> GroupEffects | None:
    if not (variances := public.get("random effects")):
        return None
    if subjects is None:
        return GroupEffects(variances["standard deviations"], variances["edf"])
    effects, own = subjects["group effects"], subjects["group effects"]["precision"]
    precision = Elimination(sparse.csr_array((own["values"], (own["rows"], own["columns"]))), own["groupings"])
    return GroupEffects(
        variances["standard deviations"], variances["edf"], effects["modes"], effects["slopes"], precision
    )
