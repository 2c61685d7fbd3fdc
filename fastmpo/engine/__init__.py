"""How to simulate: the state, its evolution and its read-out. Nothing here prints."""
