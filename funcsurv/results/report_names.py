"""What a report calls a design's coefficients and terms."""

from funcsurv.design.design import Design
from funcsurv.tables.labels import Labeller, block_label, column_labels


def row_names(design: Design, labeller: Labeller) -> dict[str, str]:
    """Readable text, by the name that a summary has. A term keeps its call, which tells it from the curve's others."""
    names = {name: label.text for name, label in column_labels(design, labeller).items()}
    for column in design.layout.columns:
        if column.basis is None:  # a factor has a row of its own in tests of terms
            names.setdefault(column.term, block_label(design.layout, column, labeller).variable or column.term)
    for term, blocks in design.term_blocks.items():
        variable = labeller.given(blocks[0].basis.name)
        names[term] = labeller.given(term) or (term if variable is None else f"{variable}, {term}")
    return names
