"""Puts every problem of r_cases.py to the real R packages, and writes their answers to r_recorded.json.

python tests/support/record_r.py [PACKAGE ...]

With packages named, the answers of the others are kept.
"""

import json
import sys

import numpy as np
from r_cases import CASES, RECORDED, digest, key_of, result_of

from r_compat._check import check_with
from r_compat._session import base, runner


def record(package, name, right):
    calls, live = [], runner(package)

    def run(function, /, **values):
        answer = live(function, **values)
        kept = {
            key: value
            if isinstance(value, list)
            else [None if np.isnan(v) else float(f"{v:.13g}") for v in value]
            for key, value in answer.items()
        }
        calls.append(
            {"function": function, "arguments": {k: digest(v) for k, v in values.items()}, "answer": kept}
        )
        return answer

    report = check_with(result_of(package, name, right), package, run)
    print(f"{key_of(name, right)}: {report!r}")
    return report.version, calls


def main(packages):
    old = json.loads(RECORDED.read_text()) if packages else {"versions": {}}
    versions, lines = old["versions"] | {"R": base("as.character", base("getRversion"))[0]}, []
    for package, name, right in CASES:
        if packages and package not in packages:
            calls = old[f"{package}: {key_of(name, right)}"]
        else:
            versions[package], calls = record(package, name, right)
        lines.append(
            f"{json.dumps(f'{package}: {key_of(name, right)}')}: {json.dumps(calls, allow_nan=False)}"
        )
    RECORDED.write_text(f'{{"versions": {json.dumps(versions)},\n' + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
