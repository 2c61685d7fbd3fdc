"""One file for each method, their common interface, and their registry."""
