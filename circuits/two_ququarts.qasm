// d = 4, n = 2: two entangled ququarts, on qubits 0, 1 and on qubits 2, 3.
// qudit-learn learn circuits/two_ququarts.qasm -d 4 -n 2
OPENQASM 2.0;
include "qelib1.inc";
qreg q[4];
h q[0];
ry(1.0) q[1];
cx q[0], q[2];
cx q[1], q[3];
t q[0];
rx(0.5) q[3];
