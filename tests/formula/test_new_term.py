"""A term needs no curve: one with a scalar's values, columns and a penalty works in every model as it stands."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.curves.labels import Labels
from funcsurv.terms import calls as term_calls
from funcsurv.terms.base import Term


@dataclass
class Numbers:
    values: np.ndarray

    def __len__(self):
        return len(self.values)

    def take(self, rows):
        return Numbers(self.values[rows])

    @property
    def is_missing(self):
        return np.isnan(self.values)

    def fingerprints(self):
        return self.values


@dataclass
class Column:
    name: str
    labels = Labels()
    curve_names = ()

    @property
    def variables(self):
        return [self.name]

    def learn(self, table, namespace):
        return self.replay(table)

    def replay(self, table):
        return Numbers(table[self.name].to_numpy())

    def wide_columns(self, table):
        return []


class Cubic(Term):
    """A cubic whose bends are penalised."""

    kind, size = "cubic", 3

    def __init__(self, name, sp=np.nan):
        super().__init__(name)
        self.source, self.sp, self.grid = Column(name), np.array([sp]), np.linspace(-2, 2, 9)

    def learn(self, values, *_):
        return self.columns(values)

    def columns(self, values):
        return values.values[:, None] ** [1, 2, 3]

    def functions(self, size):
        return self.columns(Numbers(self.grid))

    def penalty(self, size, decay=1):
        return np.array([[0.0, 1, 1]])

    def describe(self, size):
        return "cubic"

    def provenance(self):
        return "a scalar"


MODELS = {
    "cox": lambda rhs, frame: fs.coxph(f"Surv(time, event) ~ {rhs}", frame),
    "aalen": lambda rhs, frame: fs.cox_aalen(f"Surv(time, event) ~ {rhs}", frame),
    "pfr": lambda rhs, frame: fs.pfr(f"np.log(time) ~ {rhs}", frame),
}


@pytest.mark.parametrize("model", MODELS)
def test_a_penalised_scalar(model, monkeypatch):
    monkeypatch.setitem(term_calls.TERMS, "cubic", Cubic)
    frame = cohort(400)
    free, stiff, chosen = (MODELS[model](f"sex + cubic(x{sp})", frame).fit() for sp in (", sp=0", ", sp=1e12", ""))
    close(free.predict(frame), MODELS[model]("sex + x + I(x**2) + I(x**3)", frame).fit().predict())
    close(stiff.predict(frame), MODELS[model]("sex + x", frame).fit().predict())
    assert 1 <= chosen.edf["cubic(x)"] < 3
    assert chosen.curve_tests()["pvalue"].item() < 0.01
    assert len(chosen.coef_function("x", method="bootstrap", n_boot=4)) == 9
    assert "cubic, edf" in str(chosen.summary())
