"""The command line. Each command parses, calls and prints; heavy imports wait until it runs."""
