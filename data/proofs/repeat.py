"""Repeat the longer proofs, each on one core: python data/proofs/repeat.py NOT6:6 CNOT5:5

Each argument is an instance and a TV. Without any, it repeats all that are stored here. A complete proof replaces the
stored one, and has its processor time in `details["cpu_seconds"]`.
"""

import sys
import time
from pathlib import Path

import qcore

FOLDER = Path(__file__).parent

qcore.prove(qcore.instance("NOT2").problem, 2, jobs=1)  # so that compiling is not timed
for case in sys.argv[1:] or [path.stem.replace("_", ":") for path in sorted(FOLDER.glob("*.json"))]:
    name, max_tv = case.split(":")
    began = time.process_time()
    result = qcore.prove(qcore.instance(name).problem, int(max_tv), jobs=1)
    result.details["cpu_seconds"] = round(time.process_time() - began, 1)
    print(case, repr(result), result.details, flush=True)
    if result.interrupted:
        break
    result.save(FOLDER / f"{name}_{max_tv}.json")
