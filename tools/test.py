"""Set up, and run the tests. Arguments go to pytest."""

import os
import sys

from environment import ROOT, become, prepare

prepare(["dev"])
os.chdir(ROOT)
become("-m", "pytest", "--numprocesses=2", "--dist=worksteal", "--benchmark-disable", *sys.argv[1:])
