"""A job that is saved and read back again and again, as if it were killed each time."""

import itertools
from dataclasses import replace
from pathlib import Path

from fastmpo.simulation.ladder import Ladder
from fastmpo.storage import codec


def with_restarts(job, every):
    """The finished ladder, and what each save held. Each restart has a job with nothing cached."""
    ladder, saves, steps = Ladder.start(job), [], itertools.count(1)
    while True:
        ladder.advance(lambda: next(steps) % every == 0)
        if ladder.done:
            return ladder, saves
        codec.write(path := Path("saved.msgpack"), ladder.pack("checkpoint", {}))
        document = codec.read(path, ["checkpoint"], lambda each: each)
        saves.append(set(document.data))
        ladder = Ladder.restore(replace(job), document)
