//! IGMP and MLD, as a router and as a host.
