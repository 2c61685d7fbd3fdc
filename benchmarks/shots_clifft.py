"""Clifft's time for a shot: shots_clifft.py SECONDS, with a circuit in its own text on input.

It imports nothing of fastmpo's, because Clifft needs Python 3.12 and so an environment of its own.
It prints the best time of its settings, and the mean of each bit, as JSON.
"""

import json
import sys
import time

import clifft

text, seconds = sys.stdin.read(), float(sys.argv[1])
passes = clifft.default_hir_pass_manager()
passes.add(clifft.ActiveWidthSchedulePass())
program = clifft.compile(text, hir_passes=passes)
times, bits = [], []
for batch_size in ("auto", 1, 8):
    shots, spent = 4, 0.0
    while spent < seconds / 12:
        shots *= 2
        start = time.perf_counter()
        found = clifft.sample(program, shots, seed=shots + len(times), batch_size=batch_size)
        spent = time.perf_counter() - start
    times.append(spent / shots)
    bits += found.measurements.tolist()
print(json.dumps([min(times), bits]))
