// d = 16: a moving, chirped wave packet on a ring of 16 sites.
// qudit-learn learn circuits/wave_packet.qasm
OPENQASM 2.0;
include "qelib1.inc";
qreg q[4];
// An envelope that rises towards site 7, then its mirror image on sites 8 to 15.
ry(1.85) q[0];
ry(2.1) q[1];
ry(2.6) q[2];
h q[3];
cx q[3], q[0];
cx q[3], q[1];
cx q[3], q[2];
// Momentum, and a chirp.
u1(0.5) q[0];
u1(1.0) q[1];
u1(2.0) q[2];
u1(4.0) q[3];
cu1(0.4) q[1], q[2];
