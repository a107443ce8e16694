"""A design: a matrix, and for each term its columns and its map back to a function."""

import copy
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.curves.fpca import FPCA
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.formula.coding import Part
from funcsurv.formula.curve_terms import CurveTerm
from funcsurv.formula.layout import Layout, blamed_on
from funcsurv.formula.table import Table
from funcsurv.numerics.penalties import Penalties


@dataclass(frozen=True)
class Block:
    """The columns of one coefficient function: a curve term, or one level of its interaction."""

    label: str
    term: str
    code: str
    curve: CurveTerm
    columns: Array
    position: int  # among the layout's columns

    @property
    def functions(self) -> Array:
        return self.curve.functions(len(self.columns))


@dataclass(frozen=True)
class CurveData:
    """A curve factor on the fitted rows: the distinct curves, their columns, and each row's curve."""

    sample: CurveSample
    columns: Array
    copies: Array
    budget: int


@dataclass(frozen=True)
class Design:
    """`products` holds the scalar part of each of the layout's columns; `sizes`, each curve's width."""

    _shared = ("layout", "sizes", "settled", "imposed")

    layout: Layout
    products: Array
    curve_data: Mapping[str, CurveData] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    settled: frozenset[str] = frozenset()  # curve factors whose size is no longer the model's to choose
    imposed: frozenset[str] = frozenset()  # those of them that the user fixed

    @cached_property
    def _spans(self) -> list[Array]:
        widths = [1 if column.curve is None else self.sizes[column.curve] for column in self.layout.columns]
        return [np.arange(end - width, end) for width, end in zip(widths, np.cumsum(widths), strict=True)]

    @cached_property
    def names(self) -> list[str]:
        return [
            column.name(f"[{index + 1}]")
            for column, span in zip(self.layout.columns, self._spans, strict=True)
            for index in range(len(span))
        ]

    @cached_property
    def terms(self) -> dict[str, Array]:
        """Each term's columns, in formula order."""
        spans: dict[str, list[Array]] = {}
        for column, span in zip(self.layout.columns, self._spans, strict=True):
            spans.setdefault(column.term, []).append(span)
        return {term: np.concatenate(each) for term, each in spans.items()}

    @cached_property
    def blocks(self) -> list[Block]:
        return [
            Block(column.name(), column.term, column.curve, self.layout.curves[column.curve], self._spans[index], index)
            for index, column in enumerate(self.layout.columns)
            if column.curve is not None
        ]

    @cached_property
    def is_scalar(self) -> Array:
        scalar = np.ones(len(self.names), dtype=bool)
        for block in self.blocks:
            scalar[block.columns] = False
        return scalar

    @cached_property
    def matrix(self) -> Array:
        bases = {code: data.columns[data.copies, : self.sizes[code]] for code, data in self.curve_data.items()}
        return self._expand(self.products, bases)

    def _expand(self, products: Array, bases: Mapping[str, Array]) -> Array:
        if not bases:
            return products
        matrix = np.empty((len(products), len(self.names)))
        matrix[:, self.is_scalar] = products[:, [column.curve is None for column in self.layout.columns]]
        for block in self.blocks:
            span = slice(block.columns[0], block.columns[-1] + 1)
            matrix[:, span] = products[:, [block.position]] * bases[block.code][:, : len(block.columns)]
        return matrix

    def replay(self, table: Table) -> Array:
        """The matrix of new rows, with NaN where it cannot be computed."""
        return self._expand(*self.layout.replay(table))

    @property
    def criteria(self) -> dict[str, str]:
        """The curve factors whose size the model chooses, each with its criterion."""
        curves = self.layout.curves.items()
        return {code: curve.criterion for code, curve in curves if curve.criterion and code not in self.settled}

    def penalties(self, decays: Mapping[str, int] | None = None) -> Penalties:
        """Each block has its own smoothing parameters. `decays` picks each ``r="reml"`` factor's form of penalty."""
        weights, fixed, labels, capped = [np.zeros((0, len(self.names)))], [np.zeros(0)], [], []
        for code, curve in self.layout.curves.items():
            blocks = [block for block in self.blocks if block.code == code]
            rows = curve.penalty(self.sizes[code], (decays or {}).get(code, 1))
            count = len(rows) * len(blocks)
            if len(curve.sp) not in (1, count):
                raise FormulaError(
                    f"{curve.label}: sp has {len(curve.sp)} values. Give one, or one for each of {count}."
                )
            fixed.append(np.broadcast_to(curve.sp, count))
            capped += [curve.kind == "fpc"] * count
            for block in blocks:
                weights.append(np.zeros((len(rows), len(self.names))))
                weights[-1][:, block.columns] = rows
                labels += [block.label + f" axis {axis + 1}" * (len(rows) > 1) for axis in range(len(rows))]
        return Penalties(np.vstack(weights), np.concatenate(fixed), tuple(labels), np.array(capped, dtype=bool))

    def penalty_variants(self) -> list[Penalties]:
        """The penalties of the fits to average: one, unless a term has ``r="reml"``."""
        curves = self.layout.curves
        choices = itertools.product(*(curve.decays for curve in curves.values()))
        return [self.penalties(dict(zip(curves, decays, strict=True))) for decays in choices]

    def resampled(self, rows: Array, subjects: Array) -> "Design":
        """The design of some rows, in which the curve terms learn afresh; a subject drawn twice counts twice."""
        layout, curve_data = copy.copy(self.layout), {}
        layout.curves = {code: copy.copy(curve) for code, curve in layout.curves.items()}
        for code, curve in layout.curves.items():
            data, curve.notes = self.curve_data[code], []
            first, copies = distinct_rows([data.copies[rows], subjects])
            sample = data.sample.take(data.copies[rows][first])
            curve_data[code] = CurveData(sample, curve.learn(sample, data.budget), copies, data.budget)
        sizes = {code: curve.size for code, curve in layout.curves.items()}
        sizes |= {code: self.sizes[code] for code in self.imposed}
        return Design(layout, self.products[rows], curve_data, sizes, self.imposed, self.imposed)

    def resized(self, sizes: Mapping[str, int]) -> "Design":
        return replace(self, sizes={**self.sizes, **sizes}, settled=self.settled | set(sizes))

    def crossed(self, name: str, codes: Array, levels: Sequence[Any], curves: Collection[str]) -> "Design":
        """A copy of each scalar column, and of each of these curves' blocks, for each level of a factor.

        The result does not replay: its factor is not in the data.
        """
        layout, products = copy.copy(self.layout), []
        layout.columns = []
        for column, values in zip(self.layout.columns, self.products.T, strict=True):
            if column.curve is None or column.curve in curves:
                layout.columns += [
                    replace(column, parts=(*column.parts, Part(name, f"{name}[{each}]"))) for each in levels
                ]
                products += [values * (codes == code) for code in range(len(levels))]
            else:
                layout.columns.append(column)
                products.append(values)
        return replace(self, layout=layout, products=np.column_stack(products))

    def crossed_sources(self, n_levels: int, curves: Collection[str]) -> tuple[Array, Array]:
        """For each column of `crossed`, the column here that it copies, and its level from 1, or 0 if it has none."""
        pairs = [
            (index, level)
            for column, span in zip(self.layout.columns, self._spans, strict=True)
            for level in (range(1, n_levels + 1) if column.curve is None or column.curve in curves else [0])
            for index in span
        ]
        return np.array(pairs)[:, 0], np.array(pairs)[:, 1]

    def leading_columns(self, sizes: Mapping[str, int]) -> Array:
        """The columns of this design that remain in ``resized(sizes)``."""
        keep = np.ones(len(self.names), dtype=bool)
        for block in self.blocks:
            keep[block.columns[sizes.get(block.code, len(block.columns)) :]] = False
        return np.flatnonzero(keep)

    def find(self, name: str | None) -> list[Block]:
        """The blocks that a curve's name, a term or a block's label stands for; None if there is one curve."""
        curves = list(dict.fromkeys(block.curve.name for block in self.blocks))
        if not curves:
            raise FuncsurvError("The model has no curve term. Add one, such as fpc(W), to the formula.")
        if name is None and len(curves) > 1:
            raise FuncsurvError(f"The model has several curves. Name one of: {', '.join(curves)}.")
        name = curves[0] if name is None else name
        found = [block for block in self.blocks if name in (block.curve.name, block.term, block.label)]
        if not found:
            known = [*curves, *(block.label for block in self.blocks)]
            raise FuncsurvError(f"The model has no curve {name!r}. {suggestion(str(name), known)}")
        return found

    def principal_components(self, code: str, r: float) -> tuple[FPCA, int]:
        """An FPCA of a curve factor that holds `r` (a count or a share), and `r` as a count."""
        curve = self.layout.curves[code]
        with blamed_on(curve.label):
            fpca = curve.components()
            if fpca._count(r) > len(fpca.eigenvalues):
                fpca = FPCA._with_spare(self.curve_data[code].sample, curve.smooth, r, 0)
            return fpca, fpca._count(r)

    def component_columns(self, block: Block, code: str, fpca: FPCA, count: int) -> Array:
        """The columns that a block would have as the first `count` scores of the factor `code`."""
        return self.products[:, [block.position]] * fpca.scores[self.curve_data[code].copies, :count]


def distinct_rows(keys: Sequence[Array]) -> tuple[Array, Array]:
    """The first row of each distinct combination of keys, and each row's combination."""
    copies = pd.factorize(keys[0])[0]
    for key in keys[1:]:
        copies = pd.factorize(copies * len(copies) + pd.factorize(key)[0])[0]
    return np.unique(copies, return_index=True)[1], copies
