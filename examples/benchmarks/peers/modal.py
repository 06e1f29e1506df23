"""The regulator of a structure from its lowest 60 modes, by SciPy's eigsh and a dense solve."""

from pathlib import Path
from time import perf_counter

import numpy as np
from scipy import io, linalg
from scipy.sparse.linalg import eigsh

MODES = 60

problem = io.loadmat("problem.mat")
M, K, D, B, C, Q, R = (problem[name] for name in "MKDBCQR")

start = perf_counter()
squares, shapes = eigsh(K, MODES, M, sigma=0)
rates = np.sqrt(squares)
# In coordinates of equal energy.
a = np.block([[np.zeros((MODES, MODES)), np.diag(rates)],
              [-np.diag(rates), -shapes.T @ (D @ shapes)]])
b, c = shapes.T @ B, C @ shapes / rates
b, c = np.r_[0 * b, b], np.c_[c, 0 * c]
k = linalg.solve(R, b.T @ linalg.solve_continuous_are(a, b, c.T @ Q @ c, R))
to_modes = (M @ shapes).T
gain = np.c_[k[:, :MODES] * rates @ to_modes, k[:, MODES:] @ to_modes]
seconds = perf_counter() - start

io.savemat("answer.mat", {"seconds": seconds, "width": 2 * MODES, "gain": gain, "time": 0,
                          "status": Path("/proc/self/status").read_text()})
