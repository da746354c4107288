"""Tables as Markdown and LaTeX, in which users' names stay text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would be an argument of \\
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "–": "--",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    #: The (row, column) of each entry to set in bold.
    bold: set[tuple[int, int]]

    def lines(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        """Return the header and the rows, escaped. `bold` is a pattern with one %s."""
        return [
            [(bold if (i, j) in self.bold else "%s") % escape(" ".join(text.split())) for j, text in enumerate(row)]
            for i, row in enumerate([self.header, *self.rows], start=-1)
        ]


def _markdown(text: str) -> str:
    # An underscore within a word and a bracket that starts no link are text already.
    return re.sub(r"[\\`*<>|&~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(", r"\\\g<0>", text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def markdown_table(table: Table) -> str:
    header, *rows = table.lines(_markdown, "**%s**")
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def to_markdown(tables: Sequence[Table], legend: str) -> str:
    parts = [f"## {table.title}\n\n{markdown_table(table)}" for table in tables]
    return "\n\n".join(["# Benchmark", legend, *parts]) + "\n"


def to_latex(tables: Sequence[Table], legend: str) -> str:
    lines = [r"% Needs \usepackage{booktabs,graphicx}.", _latex(legend)]
    for table in tables:
        header, *rows = (" & ".join(row) + r" \\" for row in table.lines(_latex, r"\textbf{%s}"))
        lines += ["", r"\begin{table}[htbp]", r"\centering", rf"\caption{{{_latex(table.title)}}}"]
        lines += [
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        ]
        lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        lines += [r"\end{tabular}}", r"\end{table}"]
    return "\n".join(lines) + "\n"
