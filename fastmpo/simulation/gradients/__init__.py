"""The derivatives of expectations by the parameters of a circuit."""
