// d = 4, mixed: qubit 2 is an environment, and is traced out.
// qudit-learn learn circuits/mixed_ququart.qasm --qubits 0,1
OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
ry(1.2) q[0];
rx(0.8) q[1];
cp(0.9) q[0], q[1];
t q[0];
cry(1.1) q[1], q[2];
