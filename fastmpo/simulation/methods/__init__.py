"""One file for each method, and nothing else: `registry.py` takes each for one."""
