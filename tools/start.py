"""Set up, and run a fastmpo command: python3 tools/start.py run --qubits 16 …"""

import contextlib
import os
import re
import sys
from pathlib import Path

from environment import become, prepare

# Any function of a user's may import Qiskit, in any of its files.
_SIGNS = {"qiskit": rb"^simulate |--circuit|circuit\W*=|\.qasm|\.py:", "slurm": rb"slurm"}


def extras_for(arguments: list[str]) -> list[str]:
    """From the command, its study file and its run's directory. fastmpo is not there to ask yet."""
    text = os.fsencode(" ".join(arguments)) + b" "
    if arguments[:1] in (["run"], ["plan"], ["resume"]):
        for path in map(Path, arguments[1:]):
            with contextlib.suppress(OSError):
                file = path / "study.msgpack" if path.is_dir() else path
                text += file.read_bytes().replace(b"\0", b"")  # as in UTF-16
    return [extra for extra, sign in _SIGNS.items() if re.search(sign, text, re.I)]


if __name__ == "__main__":
    prepare(extras_for(sys.argv[1:]))
    become("-m", "fastmpo", *sys.argv[1:])
