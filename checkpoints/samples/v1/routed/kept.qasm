OPENQASM 3.0;
include "stdgates.inc";
gate turn(a) x, y { ry(a) x; cx x, y; }
qubit[5] q;
turn(0.9) q[4], q[0];
turn(1.3) q[1], q[3];
ctrl @ rx(0.5) q[0], q[3];
turn(0.2) q[2], q[4];
