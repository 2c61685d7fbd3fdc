"""Files: the one msgpack codec, atomic writes, and the reading of text."""
