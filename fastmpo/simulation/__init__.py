"""The one path of every run: job -> method -> result.

`job.py` says what is asked, `registry.py` chooses among `methods/`, and `path.py` carries it out.
"""
