OPENQASM 2.0;
include "qelib1.inc";
gate layer a, b, c, d { cx a, b; cx c, d; }
qreg q[5];
ry(0.7) q;
layer q[0], q[1], q[2], q[3];
rx(0.4) q;
layer q[4], q[3], q[2], q[1];
ry(0.3) q;
cx q[0], q[1];
layer q[0], q[1], q[2], q[3];
