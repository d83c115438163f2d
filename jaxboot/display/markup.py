"""A table's cells, set as plain text, Markdown or LaTeX. No label can act as markup in any of them."""

import re
from collections.abc import Callable
from typing import NamedTuple

_LONGEST_FLOAT = 40  # rows that fit on a page

_MARKDOWN = str.maketrans(
    {sign: "\\" + sign for sign in "\\`*_[]{}|#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;", "^": "&#94;"}
)
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: "{" + sign + "}" for sign in "[]*"}  # or the command that ends the row before would read them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


class Page(NamedTuple):
    title: str
    rows: list[list[str]]
    """The headings, and then each row."""
    left: list[bool]
    """Whether each column holds words, which are set to the left."""
    notes: list[str]


def _aligned(page: Page, escaped: Callable[[str], str] = str) -> list[list[str]]:
    rows = [[escaped(cell) for cell in row] for row in page.rows]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        [cell.ljust(width) if left else cell.rjust(width) for cell, width, left in zip(row, widths, page.left)]
        for row in rows
    ]


def text(page: Page) -> str:
    lines = ["  ".join(row).rstrip() for row in _aligned(page)]
    return "\n".join(filter(None, [page.title, *lines, *page.notes]))


def _in_markdown(words: str) -> str:
    return words.translate(_MARKDOWN)


def _paragraph(words: str) -> str:
    """Markdown that starts no list and no block of code."""
    return re.sub(r"^(\d*)([-+]|[.)](?=\s|$))", r"\1\\\2", _in_markdown(words.strip()))


def markdown(page: Page) -> str:
    head, *body = _aligned(page, _in_markdown)
    dashes = ["-" * max(len(cell) - 1, 1) for cell in head]
    rule = [f":{line}" if left else f"{line}:" for line, left in zip(dashes, page.left)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in [head, rule, *body])
    return "\n\n".join(filter(None, [_paragraph(page.title), table, *map(_paragraph, page.notes)])) + "\n"


def _in_latex(words: str) -> str:
    """Dashes do not join, and one that starts a number is a minus sign."""
    escaped = re.sub(r"-(?=-)", "-{}", words.translate(_LATEX))
    return re.sub(r"(?<![^\s(])-(?=\d|inf\b)", "$-$", escaped)


def latex(page: Page) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in _aligned(page, _in_latex))
    columns = "".join("l" if left else "r" for left in page.left)
    caption = rf"\caption{{{_in_latex(page.title)}}}"
    notes = [rf"\par{{\footnotesize {_in_latex(note)}\par}}" for note in page.notes]
    top = [r"\toprule", head, r"\midrule"]
    if len(body) > _LONGEST_FLOAT:
        start = [rf"\begin{{longtable}}{{{columns}}}", caption + r" \\", *top, r"\endfirsthead", *top, r"\endhead"]
        end = [r"\end{longtable}", *notes]
    else:
        start = [r"\begin{table}", r"\centering", caption, rf"\begin{{tabular}}{{{columns}}}", *top]
        end = [r"\end{tabular}", *notes, r"\end{table}"]
    return "\n".join([*start, *body, r"\bottomrule", *end]) + "\n"
