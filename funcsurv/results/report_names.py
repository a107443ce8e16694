"""What a report calls a design's coefficients and terms."""

from funcsurv.design.design import Design
from funcsurv.tables.labels import Labeller, column_labels


def row_names(design: Design, labeller: Labeller) -> dict[str, str]:
    """Readable text, by the name that a summary has. A term keeps its call, which tells it from the curve's others."""
    names = {name: label.text for name, label in column_labels(design, labeller).items()}
    for term, blocks in design.term_blocks.items():
        variable = labeller.given(blocks[0].basis.name)
        names[term] = labeller.given(term) or (term if variable is None else f"{variable}, {term}")
    return names
