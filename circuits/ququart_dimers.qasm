// d = 4, n = 10
// Five entangled pairs of ququarts, each a little different: 40 qubits with the conjugate.
// qudit-learn learn circuits/ququart_dimers.qasm -d 4 -n 10 --local 2 --shots 48000
OPENQASM 2.0;
include "qelib1.inc";

gate dimer(twist) a, b, c, d {
  ry(0.9) a;
  rx(twist) b;
  cx b, c;
  ry(0.5) d;
  rz(0.7) a;
  cx c, d;
}

qreg q[20];
dimer(0.6) q[0], q[1], q[2], q[3];
dimer(0.8) q[4], q[5], q[6], q[7];
dimer(1.0) q[8], q[9], q[10], q[11];
dimer(1.2) q[12], q[13], q[14], q[15];
dimer(1.4) q[16], q[17], q[18], q[19];
