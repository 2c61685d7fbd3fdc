"""Set up, and run a fastmpo command: python3 tools/start.py run --qubits 16 …"""

import sys

from environment import become, prepare

arguments = sys.argv[1:]
wanted = {"qiskit": arguments[:1] == ["simulate"], "slurm": "slurm" in " ".join(arguments)}
prepare([extra for extra, needed in wanted.items() if needed])
become("-m", "fastmpo", *arguments)
