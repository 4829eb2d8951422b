// d = 3: a complex superposition of the levels 0, 1 and 2. Level 3 stays empty.
// qudit-learn learn circuits/qutrit.qasm -d 3
OPENQASM 2.0;
include "qelib1.inc";
qreg q[2];
ry(1.0) q[1];
x q[1];
cu3(1.3, 0.9, 0) q[1], q[0];
x q[1];
u1(-0.6) q[1];
