"""A statsmodels Summary in which the user's column names stay text in HTML, LaTeX and CSV."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from fdid.display.text import Label

WIDTH = 78
NUMBER = re.compile(r"-?((\d{1,3}(,\d{3})+|\d+)(\.\d+)?(e[-+]\d+)?|inf)")
FIGURE = re.compile(rf"{NUMBER.pattern}\**")  # perhaps with stars


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.title() if letter.isupper() else name}$"


LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        **{"[": "{[}", "]": "{]}", "\\": r"\textbackslash{}", "|": r"\textbar{}"},
        **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "*": "{*}", "\n": " ", "\r": " "},
        **{"−": "$-$", "μ": r"$\mu$", "≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$"},
        **{
            low: f"$_{mark}$"
            for low, mark in zip("₀₁₂₃₄₅₆₇₈₉₊₋₌ₐₑₒₓ", "0123456789+-=aeox", strict=True)
        },
        **{high: f"$^{mark}$" for high, mark in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
        **{letter: _greek(letter) for letter in "αβγδεζηθικλνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
    }
)


class EscapedTable(SimpleTable):
    """One of a summary's `tables`."""

    def as_html(self, **options: Any) -> str:
        cells = [(cell, cell.data) for row in self for cell in row]
        title, self.title = self.title, html.escape(self.title)  # type: ignore[has-type]
        try:
            for cell, text in cells:
                cell.data = html.escape(str(text))
            return super().as_html(**options)
        finally:
            self.title = title
            for cell, text in cells:
                cell.data = text


class CurveSummary(Summary):
    """statsmodels writes cells into HTML, LaTeX and CSV unescaped, so all are rendered here."""

    def __init__(
        self, title: str, head: dict[str, str], grid: list[list[str]], lines: list[str]
    ) -> None:
        super().__init__()
        self.title = title
        self.head = head
        self.grid = grid
        self.tables = [
            EscapedTable([[value] for value in head.values()], stubs=list(head), title=title),
            EscapedTable(grid[1:], headers=grid[0]),
        ]
        self.extra_txt = "\n".join(lines)

    @property
    def lines(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add lines below those that are there."""
        self.extra_txt = "\n".join([*self.lines, *etext])

    def as_csv(self) -> str:
        """Figures lose their grouping, and text that a spreadsheet would run gets a quote."""

        def cell(text: str) -> str:
            if FIGURE.fullmatch(text):
                return text if isinstance(text, Label) else text.replace(",", "")
            text = re.sub(r"\r\n?", "\n", text)
            return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text

        header, *body = self.grid
        grid: list[list[str]] = [list(map(Label, header))]
        grid += [[Label(first), *rest] for first, *rest in body]
        rows: list[Sequence[str]] = [[Label(self.title)], *self.head.items(), *grid]
        rows += [[line] for line in self.lines]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows([map(cell, row) for row in rows])
        return out.getvalue()

    def as_text(self) -> str:
        widths = [max(len(row[j]) for row in self.grid) + 2 for j in range(len(self.grid[0]))]
        spare = max(0, WIDTH - sum(widths)) // len(widths)
        first = max(widths[0], WIDTH - sum(widths[1:]) - spare * (len(widths) - 1))
        header, *rows = (
            row[0].ljust(first)
            + "".join(
                cell.rjust(width + spare) for cell, width in zip(row[1:], widths[1:], strict=True)
            )
            for row in self.grid
        )
        indent = max(map(len, self.head), default=0) + 3
        head = [
            textwrap.fill(
                value, WIDTH, initial_indent=f"{key}:".ljust(indent), subsequent_indent=" " * indent
            )
            for key, value in self.head.items()
        ]
        lines = [textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in self.lines]
        thick = "=" * len(header)
        thin = "-" * len(header)
        title = self.title.center(len(header)).rstrip()
        return "\n".join([title, thick, *head, thick, header, thin, *rows, thick, *lines])

    def as_html(self) -> str:
        def row(cells: list[str], tag: str, side: str) -> str:
            first, *rest = map(html.escape, cells)
            others = "".join(
                f'<{tag} style="text-align:{side};{pad}">{cell}</{tag}>' for cell in rest
            )
            return f'<tr><th style="text-align:left;{pad}">{first}</th>{others}</tr>'

        pad = "padding:0.15em 0.7em"
        head = "".join(row([key, value], "td", "left") for key, value in self.head.items())
        body = "".join(row(cells, "td", "right") for cells in self.grid[1:])
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="max-width:50em">'
            f'<strong>{html.escape(self.title)}</strong><table class="simpletable">{head}</table>'
            f'<table class="simpletable" style="margin:0.7em 0"><thead>'
            f"{row(self.grid[0], 'th', 'right')}</thead><tbody>{body}</tbody></table>"
            f"{'<br>'.join(map(html.escape, self.lines))}</div>"
        )

    def as_latex(self) -> str:
        """Needs the booktabs package, as statsmodels' own tables do."""
        return "\n".join(
            [
                r"\begin{center}",
                rf"\textbf{{{self.title.translate(LATEX)}}}\par",
                r"\begin{tabular}{lp{0.7\linewidth}}",
                r"\toprule",
                *_latex_rows([[key, value] for key, value in self.head.items()]),
                r"\end{tabular}\par",
                rf"\begin{{tabular}}{{l{'r' * (len(self.grid[0]) - 1)}}}",
                r"\toprule",
                *_latex_rows(self.grid[:1]),
                r"\midrule",
                *_latex_rows(self.grid[1:]),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{center}",
                *(line.translate(LATEX) + r"\par" for line in self.lines),
            ]
        )

    def __repr__(self) -> str:
        return self.as_text()


class PaperTable(CurveSummary):
    """Results in columns. The rows from `n_estimates` on describe the sample and specification."""

    def __init__(
        self, title: str, grid: list[list[str]], n_estimates: int, lines: list[str]
    ) -> None:
        super().__init__(title, {"": ""}, grid, lines)
        self.head = {}
        self.tables = self.tables[1:]
        self.n_estimates = n_estimates

    def as_text(self) -> str:
        title, _, *rest = super().as_text().split("\n")
        rest.insert(3 + self.n_estimates, rest[2])
        return "\n".join([title, *rest])

    def as_latex(self) -> str:
        """A floating table. Needs the booktabs package."""
        header, *rows = _latex_rows(self.grid)
        rows.insert(self.n_estimates, r"\midrule")
        notes = " ".join(self.lines).translate(LATEX)
        return "\n".join(
            [
                r"\begin{table}[htbp]\centering",
                rf"\caption{{{self.title.translate(LATEX)}}}",
                rf"\begin{{tabular}}{{l{'c' * (len(self.grid[0]) - 1)}}}",
                *[r"\toprule", header, r"\midrule", *rows, r"\bottomrule"],
                r"\end{tabular}",
                rf"\par\smallskip{{\footnotesize {notes}\par}}",
                r"\end{table}",
            ]
        )


def _latex_rows(table: list[list[str]]) -> list[str]:
    def cell(text: str) -> str:
        if isinstance(text, Label) or not re.fullmatch(rf"{FIGURE.pattern}|\[[-\d,.inf ]+\]", text):
            return text.translate(LATEX)
        figure = re.sub(r"(?<!e)-", "−", text.rstrip("*")).translate(LATEX)
        return figure + (f"$^{{{'*' * text.count('*')}}}$" if "*" in text else "")

    return [" & ".join(map(cell, cells)) + r" \\" for cells in table]
