#!/usr/bin/env bash
# Builds the wheel, installs it with no extras outside the checkout, and uses it there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
python3 -m venv venv
venv/bin/pip wheel --quiet --disable-pip-version-check --no-deps "$root"
venv/bin/pip install --quiet --disable-pip-version-check --no-compile ./fastmpo-*.whl
venv/bin/fastmpo --version
venv/bin/fastmpo run --qubits 6 --depth 8 --p 0.1 --chi 16,32 --realizations 2 --out run
venv/bin/fastmpo plot run
venv/bin/fastmpo reproduce 4
test -s run/plots/convergence.pdf
test -f venv/lib/python*/site-packages/fastmpo/py.typed
