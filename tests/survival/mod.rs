//! What an unattended router has to live through.

mod interfaces;
mod soak;
mod sockets;
