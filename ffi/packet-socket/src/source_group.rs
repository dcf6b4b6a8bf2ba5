//! Source-specific joins on an ordinary socket (RFC 3678, section 5.1), which `std` and `rustix`
//! lack for IPv6.

use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsFd, AsRawFd};

use crate::socket::check;

/// Joins (`source`, `group`) on the interface that the route to the group takes.
pub fn join_source_group(socket: impl AsFd, source: Ipv6Addr, group: Ipv6Addr) -> io::Result<()> {
    let request = libc::group_source_req {
        gsr_interface: 0,
        gsr_group: storage(group),
        gsr_source: storage(source),
    };
    let (fd, len) = (socket.as_fd().as_raw_fd(), size_of_val(&request) as libc::socklen_t);
    let (level, option) = (libc::IPPROTO_IPV6, libc::MCAST_JOIN_SOURCE_GROUP);
    // SAFETY: `request` has that length.
    check(unsafe { libc::setsockopt(fd, level, option, (&raw const request).cast(), len) })
        .map(drop)
}

fn storage(address: Ipv6Addr) -> libc::sockaddr_storage {
    let address = libc::sockaddr_in6 {
        sin6_family: libc::AF_INET6 as libc::sa_family_t,
        sin6_port: 0,
        sin6_flowinfo: 0,
        sin6_addr: libc::in6_addr { s6_addr: address.octets() },
        sin6_scope_id: 0,
    };
    // SAFETY: zeros are a valid `sockaddr_storage`, whose size and alignment suit any address.
    unsafe {
        let mut storage: libc::sockaddr_storage = std::mem::zeroed();
        (&raw mut storage).cast::<libc::sockaddr_in6>().write(address);
        storage
    }
}
