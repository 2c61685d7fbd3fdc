// The paper's brickwork on 100 qubits, with cz between one-qubit gates whose angles look random.
OPENQASM 3.0;
include "stdgates.inc";
const int n = 100;
qubit[n] q;

for int layer in [0:9] {
  for int i in [0:n - 1] {
    float k = n * layer + i + 1;
    U(arccos(sin(k * k)), 0, 3 * k * k) q[i];
  }
  for int i in [layer % 2:2:n - 2] cz q[i], q[i + 1];
}
