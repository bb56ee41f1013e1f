"""Prints a study's verdicts as Markdown, from its results.json. Claims about seconds are left out.

python benches/verdicts.py svrg-rates/results.json
"""

import json
import sys
from pathlib import Path
from typing import Any


def shown(finding: dict[str, Any]) -> str:
    if finding["value"] is None:
        figure = "-" if finding["held"] is None else "∞"
    else:
        figure = "≈" * ("≈" in finding["evidence"]) + f"{finding['value']:.3g}"
    return {True: figure, False: f"**{figure}**", None: f"({figure})"}[finding["held"]]


def main() -> None:
    results = json.loads(Path(sys.argv[1]).read_text())
    findings = [each for each in results["findings"] if "seconds" not in each["claim"]]
    claims = list(dict.fromkeys(each["claim"] for each in sorted(findings, key=lambda each: each["kind"] == "ours")))
    for number, claim in enumerate(claims, 1):
        sentence = next(line for line in results["conclusion"] if f": {claim} (" in line or f": {claim}." in line)
        print(f"{number}. {sentence}".replace("*", "\\*"))
    rows = [["problem", *map(str, range(1, len(claims) + 1))], ["---", *["---:"] * len(claims)]]
    for problem in dict.fromkeys(each["section"] for each in findings):
        own = [each for each in findings if each["section"] == problem]
        rows.append([problem, *(", ".join(shown(each) for each in own if each["claim"] == claim) for claim in claims)])
    print("", *(f"| {' | '.join(cells)} |" for cells in rows), sep="\n")


if __name__ == "__main__":
    main()
