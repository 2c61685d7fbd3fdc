// Trotter steps of a transverse-field Ising chain, from all spins up.
OPENQASM 3.0;
include "stdgates.inc";
const int n = 100;
qubit[n] q;

for int step in [1:10] {
  rx(0.4) q;
  for int i in [0:2:n - 2] rzz(-0.6) q[i], q[i + 1];
  for int i in [1:2:n - 2] rzz(-0.6) q[i], q[i + 1];
  barrier q;
}
