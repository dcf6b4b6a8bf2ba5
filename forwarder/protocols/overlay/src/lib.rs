//! The multicast flow overlay: PIM joins inside BIER, and the choice of ingress.
