//! Failover on live links.

mod bfd;
mod domain;
mod links;
mod load;
mod ring;
