"""Set up, and run the tests. Arguments go to pytest."""

import os
import subprocess
import sys

from environment import PYTHON, ROOT, become, prepare

prepare(["dev"])
os.chdir(ROOT)
if not any(ROOT.glob("fastmpo/engine/**/*.nbi")):
    subprocess.run([PYTHON, "tools/compile_kernels.py"], check=True)
become("-m", "pytest", "--numprocesses=2", "--dist=worksteal", "--benchmark-disable", *sys.argv[1:])
