from pathlib import Path

import pytest


@pytest.fixture
def simulate(cli):
    def call(text, flags="--probabilities"):
        Path("c.qasm").write_bytes(text if isinstance(text, bytes) else text.encode())
        return cli("simulate c.qasm --json", flags)

    return call
