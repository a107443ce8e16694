"""A REDCap export, which holds the people and their visits in one table."""

import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.exceptions import DataError, DataWarning

_FORM = "redcap_repeat_instrument"
_EVENT = "redcap_event_name"
_BOOKKEEPING = [_FORM, _EVENT, "redcap_repeat_instance"]


def is_redcap(table: pd.DataFrame) -> bool:
    return _FORM in table or _EVENT in table


def without_bookkeeping(table: pd.DataFrame) -> pd.DataFrame:
    """The table without the columns that number its rows and say whether a form is complete."""
    if not is_redcap(table):
        return table
    return table[[name for name in table if name not in _BOOKKEEPING and not str(name).endswith("_complete")]]


def split_redcap(export: pd.DataFrame, id: str) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """A row for each person, and by name the tables of dated visits: one for each repeated form, one for events."""
    if id not in export or export[id].isna().any():
        raise DataError(f"A REDCap export needs its {id!r} in every row. Fill it in, or name the column (id=, --id).")
    forms = export[_FORM].astype(object) if _FORM in export else pd.Series(None, index=export.index, dtype=object)
    export = without_bookkeeping(export)
    fields = export[forms.isna()].dropna(axis=1, how="all")
    if id not in fields:
        raise DataError("The REDCap export has only repeated forms. Export the form with the date of entry too.")
    by_person = fields.groupby(id, sort=False)
    distinct = by_person.nunique().max()
    # A field that is filled once, or always alike, describes the person.
    repeated = list(distinct.index[distinct > 1])
    people = by_person.first().drop(columns=repeated).reset_index()
    tables = {f"the form {form!r}": rows for form, rows in export.groupby(forms, sort=False)}
    if repeated:
        tables["the table of events"] = fields[[id, *repeated]]

    visits = {}
    taken = set(people)
    for name, rows in tables.items():
        measures = rows.drop(columns=id).dropna(axis=1, how="all")
        kinds = {dtype.kind for dtype in measures.dtypes}
        if "M" in kinds and kinds & set("iufb"):
            numbers = set(measures.select_dtypes(["number", "bool"]))
            if numbers & taken:
                raise DataError(
                    f"In the export, {listed(sorted(numbers & taken))} has values in {name} and outside it. Check the "
                    f"column {_FORM!r}, or give the people and their visits as two files (curves=, --curves)."
                )
            taken |= numbers
            visits[name] = rows[[id, *measures]][measures.notna().any(axis=1).to_numpy()]
        else:
            warn(f"In the export, {name} lacks a date or numbers, and is left out: {listed(measures)}.", DataWarning)
    return people, visits
