"""Tables of plain text with aligned columns, and one table with footnotes in every form."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len

from testbed.output import markup
from testbed.output.formatting import plain

WIDEST_CELL = 48  # characters


def aligned(rows: Sequence[Sequence[str]], left: int, heads: int = 1) -> str:
    """A table under its first `heads` rows. The first `left` columns are set to the left, the rest to the right."""
    cells = [[_shortened(plain(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def line(row: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (cell + gap if k < left else gap + cell for k, (cell, gap) in enumerate(zip(row, gaps, strict=True)))
        return "  ".join(padded).rstrip()

    return "\n".join(map(line, [*cells[:heads], ["-" * width for width in widths], *cells[heads:]]))


def _shortened(text: str) -> str:
    half = WIDEST_CELL // 2
    return text if len(text) <= WIDEST_CELL else f"{text[: half - 1]}…{text[-half:]}"


class Tabulated:
    """Findings that a terminal, a notebook and a paper show as one table with footnotes."""

    def _rows(self) -> list[list[str]]:
        """With the headings first."""
        raise NotImplementedError

    def _footnotes(self) -> list[str]:
        raise NotImplementedError

    @property
    def _left(self) -> int:
        """How many columns are set to the left."""
        raise NotImplementedError

    def to_markdown(self) -> str:
        lines = map(markup.markdown_text, self._footnotes())
        return "\n\n".join([markup.markdown_table(self._rows(), self._left), *lines]) + "\n"

    def to_latex(self) -> str:
        lines = (f"% {plain(line)}" for line in self._footnotes())
        return "\n".join([markup.latex_table(self._rows(), self._left), *lines]) + "\n"

    def __str__(self) -> str:
        return "\n".join([aligned(self._rows(), self._left), "", *map(plain, self._footnotes())])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return markup.html_table(self._rows(), self._left) + markup.html_paragraphs(self._footnotes())
