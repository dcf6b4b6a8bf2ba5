//! What Linux says of its interfaces (rtnetlink).

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use bierd_config::Mac;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

const RTM_NEWLINK: u16 = 16;
const RTM_DELLINK: u16 = 17;
const RTM_GETLINK: u16 = 18;
const NLM_F_REQUEST: u16 = 1;
const RTMGRP_LINK: u32 = 1;
const IFLA_IFNAME: u16 = 3;
const IFLA_MTU: u16 = 4;
const IFLA_CARRIER_CHANGES: u16 = 35;
const IFF_LOWER_UP: u32 = 1 << 16;
/// `nlmsghdr` and `ifinfomsg`.
const HEADERS: usize = 32;

/// A Linux interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinuxLink {
    pub index: u32,
    pub name: String,
    pub mtu: u32,
    /// Whether it is up and has a carrier.
    pub carrier: bool,
    pub carrier_changes: Option<u32>,
}

/// An interface's count of carrier changes in sysfs. Netlink has to wait while any interface of the
/// machine is being changed, and this does not.
pub struct CarrierCounter(File);

impl CarrierCounter {
    /// `None` where sysfs is missing, or is that of another network namespace.
    pub fn open(link: &LinuxLink, mac: Mac) -> Option<Self> {
        let path = |file| format!("/sys/class/net/{}/{file}", link.name);
        let says = |file, value: String| {
            std::fs::read_to_string(path(file)).is_ok_and(|text| text.trim() == value)
        };
        let is_ours = says("ifindex", link.index.to_string()) && says("address", mac.to_string());
        File::open(path("carrier_changes")).ok().filter(|_| is_ours).map(Self)
    }

    pub fn read(&self) -> Option<u32> {
        let mut text = [0; 16];
        let len = self.0.read_at(&mut text, 0).ok()?;
        str::from_utf8(&text[..len]).ok()?.trim().parse().ok()
    }
}

/// News of an interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    Now(LinuxLink),
    /// It was deleted, or moved to another namespace.
    Gone(u32),
}

pub fn link_by_name(name: &str) -> io::Result<Option<LinuxLink>> {
    let socket = Netlink::open(false)?;
    match rustix::net::netdevice::name_to_index(&socket.0, name) {
        Ok(index) => socket.link(index),
        Err(Errno::NODEV | Errno::INVAL) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

pub fn link_by_index(index: u32) -> io::Result<Option<LinuxLink>> {
    Netlink::open(false)?.link(index)
}

pub struct Netlink(OwnedFd);

impl Netlink {
    /// A socket that `subscribes` is for `next_change`, and any other for `link`.
    pub fn open(subscribes: bool) -> io::Result<Self> {
        let socket = rustix::net::socket_with(
            AddressFamily::NETLINK,
            SocketType::RAW,
            SocketFlags::CLOEXEC,
            None,
        )?;
        rustix::net::bind(
            &socket,
            &SocketAddrNetlink::new(0, if subscribes { RTMGRP_LINK } else { 0 }),
        )?;
        Ok(Self(socket))
    }

    /// `None`: there is no such interface.
    pub fn link(&self, index: u32) -> io::Result<Option<LinuxLink>> {
        let mut request = [0; HEADERS];
        request[..4].copy_from_slice(&(HEADERS as u32).to_ne_bytes());
        request[4..6].copy_from_slice(&RTM_GETLINK.to_ne_bytes());
        request[6..8].copy_from_slice(&NLM_F_REQUEST.to_ne_bytes());
        request[20..24].copy_from_slice(&index.to_ne_bytes());
        retry_on_intr(|| rustix::net::send(&self.0, &request, SendFlags::empty()))?;
        Ok(match self.receive()? {
            Some(Change::Now(link)) => Some(link),
            _ => None,
        })
    }

    /// An interface that has changed. `None`: the time is up, or there was other news.
    pub fn next_change(&self, timeout: Duration) -> Option<Change> {
        let timeout = Timespec::try_from(timeout).ok();
        let ready = poll(&mut [PollFd::new(&self.0, PollFlags::IN)], timeout.as_ref()).ok()?;
        (ready > 0).then(|| self.receive().ok()?)?
    }

    fn receive(&self) -> io::Result<Option<Change>> {
        // The name and the MTU come first, so it does not matter if the rest is cut off.
        let mut message = [0; 1024];
        let (len, _) =
            retry_on_intr(|| rustix::net::recv(&self.0, &mut message[..], RecvFlags::empty()))?;
        Ok(parse(&message[..len]))
    }
}

fn parse(message: &[u8]) -> Option<Change> {
    let short =
        |bytes: &[u8], at: usize| Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    let long = |bytes: &[u8], at: usize| Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    // A bridge speaks of its ports in the same messages, with an address family.
    match (short(message, 4)?, message.get(16)?) {
        (RTM_NEWLINK, 0) => {}
        (RTM_DELLINK, 0) => return Some(Change::Gone(long(message, 20)?)),
        _ => return None,
    }
    let attribute = |wanted| {
        let mut rest = message.get(HEADERS..)?;
        loop {
            let len = usize::from(short(rest, 0)?).max(4);
            if short(rest, 2)? == wanted {
                return rest.get(4..len);
            }
            rest = rest.get(len.next_multiple_of(4)..)?;
        }
    };
    Some(Change::Now(LinuxLink {
        index: long(message, 20)?,
        name: String::from_utf8_lossy(attribute(IFLA_IFNAME)?).trim_end_matches('\0').into(),
        mtu: long(attribute(IFLA_MTU)?, 0)?,
        carrier: long(message, 24)? & IFF_LOWER_UP != 0,
        carrier_changes: attribute(IFLA_CARRIER_CHANGES).and_then(|value| long(value, 0)),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sysfs_counts_as_netlink_does_and_a_namesake_is_not_trusted() {
        let loopback = link_by_name("lo").unwrap().unwrap();
        let counter = CarrierCounter::open(&loopback, Mac::default()).unwrap();
        assert_eq!([counter.read(), counter.read()], [Some(loopback.carrier_changes.unwrap()); 2]);
        assert!(CarrierCounter::open(&loopback, Mac([2; 6])).is_none());
        assert!(
            CarrierCounter::open(&LinuxLink { index: 2, ..loopback }, Mac::default()).is_none()
        );
    }

    #[test]
    fn the_loopback_interface_is_found_and_a_missing_one_is_not() {
        let loopback = link_by_name("lo").unwrap().unwrap();
        assert_eq!((loopback.index, loopback.name.as_str()), (1, "lo"));
        assert_eq!(
            loopback.mtu.to_string(),
            std::fs::read_to_string("/sys/class/net/lo/mtu").unwrap().trim()
        );
        assert_eq!(link_by_name("nonesuch0").unwrap(), None);
        assert_eq!(link_by_index(u32::MAX >> 1).unwrap(), None);
    }
}
