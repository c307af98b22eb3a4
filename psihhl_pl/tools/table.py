"""Text in columns."""

from collections.abc import Sequence


def aligned(lines: Sequence[Sequence[str]], text_columns: int) -> str:
    """The first `text_columns` are set flush left, and the numbers after them flush right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(line)
        ).rstrip()
        for line in lines
    )
