"""reuse.py FOLDER: solves each request in FOLDER/model.pickle with one Solver, into a result file.

Each solve gets the CPU time that the whole program was given. The exit status is the command's.
"""
import math
import pickle
import resource
import sys
import time
from pathlib import Path

import pdre

folder = Path(sys.argv[1])
model, requests = pickle.loads((folder / "model.pickle").read_bytes())
seconds, hard_limit = resource.getrlimit(resource.RLIMIT_CPU)
with pdre.Solver(**{"A": None, "C": None, **model}) as solver:
    for index, request in enumerate(requests):
        if seconds != resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_CPU,
                               (math.ceil(time.process_time()) + seconds, hard_limit))
        output = folder / f"result_{index}.h5"
        if not solver.solve(**request, output=output, verbose=True, check=False).converged:
            sys.exit(3)
