"""One picture of both races, from the tables of their pages: a bar for each row, from 1 to its ratio."""

import html
import math
import re
from pathlib import Path

# Each page, with the title of its panel and a line on its targets.
RACES = {
    "peers.md": ("Single fits", "all to a relative error of 1e-6"),
    "jobs.md": ("Whole jobs", "svrg to 1e-6, the peers to 1e-4"),
}
TICKS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
AHEAD, BEHIND = "#0072b2", "#d55e00"
LETTER, BARS, MARGIN, TOP, LINE = 8, 210, 50, 52, 21
# A row's name, its ratio as shown, and as a number. That is 0 where svrg missed, and None where every peer did.
Row = tuple[str, str, float | None]


def rows_of(page: str) -> list[Row]:
    found = re.findall(r"^\| (\S+) \|.*\| ((?:> )?([\d.]+)|-) \|$", page, re.MULTILINE)
    rows = [(name, shown, float(ratio) if ratio else None) for name, shown, ratio in found]
    return sorted(rows, key=lambda row: -math.inf if row[2] is None else -row[2])


def text(x: float, y: float, anchor: str, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}"{style}>{html.escape(words)}</text>'


def panel(left: float, rows: list[Row], span: tuple[float, float], bottom: int) -> list[str]:
    """`left` is where the bars' scale begins."""
    (low, high), parts = span, []

    def at(ratio: float) -> float:
        return left + BARS * math.log(ratio / low) / math.log(high / low)

    for tick in (tick for tick in TICKS if low <= tick <= high):
        parts.append(f'<path d="M{at(tick):.1f} {TOP - 4}V{bottom}" stroke="{"#555" if tick == 1 else "#ddd"}"/>')
        parts.append(text(at(tick), bottom + 15, "middle", f"{tick:g}"))
    for place, (name, shown, ratio) in enumerate(rows):
        y, (start, end) = TOP + LINE * place, sorted([at(1), at(1 if ratio is None else ratio or low)])
        colour = AHEAD if ratio and ratio >= 1 else BEHIND
        label = "no peer finished" if ratio is None else shown if ratio else "svrg missed"
        parts.append(f'<rect x="{start:.1f}" y="{y}" width="{end - start:.1f}" height="15" fill="{colour}"/>')
        parts += [text(left - 8, y + 12, "end", name), text(end + 5, y + 12, "start", label)]
    return parts


def draw(folder: Path) -> None:
    """Writes peers.svg, with a panel for each race whose page is in the folder."""
    pages = {name: (folder / name).read_text() for name in RACES if (folder / name).exists()}
    races = {name: rows for name, page in pages.items() if (rows := rows_of(page))}
    if not races:
        return
    ratios = [ratio for rows in races.values() for _, _, ratio in rows if ratio]
    span, bottom = (0.8 * min([1.0, *ratios]), max([10.0, *ratios])), TOP + LINE * max(map(len, races.values()))
    parts, width = ['<rect width="100%" height="100%" fill="white"/>'], 0
    for name, rows in races.items():
        left = width + 15 + LETTER * max(len(row[0]) for row in rows)
        (title, targets), mean = RACES[name], re.search(r"geometric mean is \*\*(.*?)\*\*", pages[name])
        title += f": geometric mean {mean[1]}" if mean else ""
        middle = left + BARS / 2
        parts += [text(middle, 20, "middle", title, ' font-weight="bold"'), text(middle, 38, "middle", targets)]
        parts += panel(left, rows, span, bottom)
        width = left + BARS + MARGIN
    parts.append(
        text(width / 2, bottom + 38, "middle", "the fastest peer's seconds over svrg's; under 1, svrg is slower")
    )
    size = f'width="{width}" height="{bottom + 50}" font-family="sans-serif" font-size="13"'
    (folder / "peers.svg").write_text(
        "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, "</svg>\n"])
    )
