"""From a circuit to steps on a line: conditions, fusion, routing and order."""
