#!/usr/bin/env bash
# Builds the wheel, installs it with no extras outside the checkout, and uses it there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONDONTWRITEBYTECODE # or every command below compiles its imports anew
if [ -x "$root/.venv/bin/uv" ]; then # which has the dependencies in its cache
  "$root/.venv/bin/uv" build --quiet --wheel --python python3 --out-dir . "$root"
  python3 -m venv --without-pip venv
  "$root/.venv/bin/uv" pip install --quiet --python venv/bin/python ./fastmpo-*.whl
else
  python3 -m venv venv
  venv/bin/pip wheel --quiet --disable-pip-version-check --no-deps "$root"
  venv/bin/pip install --quiet --disable-pip-version-check --no-compile ./fastmpo-*.whl
fi
# Numba knows a compiled kernel by the content of its file, so the checkout's serve here too.
packages=$(echo "$work"/venv/lib/python*/site-packages)
(cd "$root" && find fastmpo -name '*.nb[ic]' -exec cp --parents -t "$packages" {} +) || true
venv/bin/fastmpo --version
venv/bin/fastmpo run --qubits 6 --depth 8 --p 0.1 --chi 16,32 --realizations 2 --out run
venv/bin/fastmpo plot run
venv/bin/fastmpo reproduce 4
venv/bin/python - <<'PYTHON'
import fastmpo

circuit = fastmpo.Circuit(100)
circuit.channel(fastmpo.channels.depolarizing(0.15, 2), (49, 50))
value = fastmpo.estimate(circuit, ["Z50"]).values[0]
assert abs(value - 0.84) < 1e-9, value  # 1 − 16p/15
PYTHON
cp "$root"/examples/ring.* .
status=0
venv/bin/fastmpo run ring.toml --depth 2 --workers 1 --out ring --max-time 0 || status=$?
test "$status" = 75
venv/bin/fastmpo resume ring --workers 1 --json >ring.json
grep -q '"complete": true' ring.json
test -s run/plots/convergence.pdf
test -f venv/lib/python*/site-packages/fastmpo/py.typed
