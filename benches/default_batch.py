"""Free-SVRG's default batch size beside the fastest of a ladder, on one thread and two. Prints a table.

python benches/default_batch.py ./svrg a9a.svm 1e-3 dense.csr 1e-3      each file is followed by its λ₂
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

LADDER = "2,4,8,16,32,64,128,256"
NEAR = 1.2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("svrg")
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--seeds", default="7")
    args = parser.parse_args()
    print("| data | λ₂ | threads | default b | its ms | fastest b | default over fastest |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    ratios = []
    for data, l2 in zip(args.cases[::2], args.cases[1::2], strict=True):
        with tempfile.TemporaryDirectory() as folder:
            options = ["--l2", l2, "--no-intercept", "--threads", "1,2", "--batch", LADDER, "--seeds", args.seeds]
            subprocess.run([args.svrg, "sweep", data, *options, "-o", folder], check=True, capture_output=True)
            results = json.loads(Path(folder, "results.json").read_text())
        for case in results["defaults"]:
            default, ratio = case["default"], case["ratio"]
            ratios.append(ratio)
            cells = [default["threads"], default["batch"], f"{1e3 * default['seconds']:.0f}", case["best"]["batch"]]
            print("|", " | ".join(map(str, [Path(data).stem, l2, *cells, f"{ratio:.2f}"])), "|", flush=True)
    near = sum(ratio <= NEAR for ratio in ratios)
    print(f"\nThe default is within {NEAR - 1:.0%} of the fastest in {near} of {len(ratios)} cases.")


if __name__ == "__main__":
    main()
