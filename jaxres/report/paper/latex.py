"""Tables to paste into a paper, and a document that shows them all with the figures."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jaxres.formatting import printable
from jaxres.report.exhibits import Figure, Table
from jaxres.report.precision import Precision
from jaxres.report.tables import latex_text, tabular

_ROWS_A_PAGE, _MOST_ROWS = 40, 200
_FLOATS_A_FLUSH = 12  # LaTeX can keep only so many waiting
_NO_WIDER = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{booktabs,graphicx,iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
"""
# pdfLaTeX knows these marks and the Latin letters up to U+017F, but for a few.
_MARKS, _RARE_LETTERS = "‘’“”–—…", "ĦħĸĿŀŉŦŧſ"


def _text(text: object) -> str:
    return latex_text(printable(text))


def _number(value: float, precision: Precision) -> str:
    digits, _, power = precision.text(value).partition("e")
    if digits == "-":
        return "--"
    exponent = rf"$\times$10\textsuperscript{{{int(power)}}}" if power else ""
    return (digits + exponent).replace("-", "$-$")


def _rows(table: Table) -> Iterator[list[str]]:
    frame, above = table.frame.head(_MOST_ROWS), tuple[Any, ...]()
    labels = frame.index.to_frame().itertuples(index=False)
    for row, own in enumerate(labels):
        is_repeated = own[:-1] == above[:-1] and row % _ROWS_A_PAGE
        cells = ["" if is_repeated else _text(label) for label in own[:-1]] + [_text(own[-1])]
        for name in frame.columns:
            value, precision = frame[name].iloc[row], table.precisions.get(name)
            cell = _text(value) if precision is None else _number(value, precision)
            if name == table.wrapped:
                cell = rf"\parbox[t]{{0.6\linewidth}}{{\raggedright {cell}\strut}}"
            cells.append(rf"\textbf{{{cell}}}" if table.bold[name].iloc[row] else cell)
        above = own
        yield cells


def table_text(table: Table) -> str:
    """It needs the packages booktabs and graphicx. A long table goes on in further floats."""
    frame, rows = table.frame, list(_rows(table))
    alignments = ["r" if name in table.precisions else "l" for name in frame.columns]
    columns = "l" * frame.index.nlevels + "".join(alignments)
    caption = table.caption
    if len(frame) > len(rows):
        caption += f" These are the first {len(rows)} rows of {len(frame)}; the workbook has all."
    lines = []
    for first in range(0, len(rows), _ROWS_A_PAGE):
        body = tabular(columns, list(map(_text, table.headings)), rows[first:][:_ROWS_A_PAGE])
        lines += [r"\begin{table}[htbp]", r"\centering\small"]
        if first:
            lines += [r"\addtocounter{table}{-1}", r"\caption{Continued.}"]
        else:
            lines += [rf"\caption{{{_text(caption)}}}", rf"\label{{tab:{table.name}}}"]
        lines += [r"\smallskip", _NO_WIDER, body.rstrip() + "}", r"\end{table}"]
    return "\n".join([*lines, ""])


def _figure_text(figure: Figure) -> str:
    lines = [
        r"\begin{figure}[htbp]",
        r"\centering",
        rf"\includegraphics{{{figure.name}.pdf}}",
        rf"\caption{{{_text(figure.caption)}}}",
        rf"\label{{fig:{figure.name}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines)


def _stand_ins(texts: Iterable[str]) -> str:
    """pdfLaTeX would stop at a letter that it lacks, so it shows the letter's number."""
    letters = set().union(*texts) - set(_MARKS)
    unknown = sorted(ord(x) for x in letters if ord(x) > 0x17F or x in _RARE_LETTERS)
    return "".join(
        rf"  \DeclareUnicodeCharacter{{{n:04X}}}{{{{[U+{n:04X}]}}}}" "\n" for n in unknown
    )


def files(title: str, tables: Sequence[Table], figures: Sequence[Figure]) -> dict[str, str]:
    """Each table's file, and paper.tex."""
    made = {f"{table.name}.tex": table_text(table) for table in tables}
    body = [rf"\section*{{{_text(title)}}}"]
    floats = [rf"\input{{{name}}}" for name in made] + list(map(_figure_text, figures))
    for number, text in enumerate(floats, 1):
        body += [text] + [r"\clearpage"] * (number % _FLOATS_A_FLUSH == 0)
    fonts = _stand_ins([*body, *made.values()]) + "\\else\n  \\usepackage{fontspec}\n\\fi"
    lines = [_PREAMBLE + fonts, r"\begin{document}", *body, r"\end{document}", ""]
    return made | {"paper.tex": "\n".join(lines)}
