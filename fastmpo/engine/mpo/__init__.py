"""The evolution of a chain, with its truncation."""
