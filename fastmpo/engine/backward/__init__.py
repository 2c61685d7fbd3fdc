"""The evolution of an observable, from the circuit's end to its start."""
