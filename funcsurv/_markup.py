"""Keep names from the data as plain text in other formats."""

_LATEX = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bare bracket would start an optional argument
    "]": "{]}",
}


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))
