//! Making a device receive the frames that a port needs.

use std::collections::BTreeSet;
use std::io;

use bierd_config::{Config, ControlConfig, InterfaceIndex, Mac, PortIndex};
use dpdk::Conf;
use ipnet::IpNet;

use crate::Ethdev;
use crate::drivers::Driver;

/// More multicast addresses than any virtual function can list.
const MOST_GROUPS: usize = 256;
const ALL_NODES: [u8; 6] = [0x33, 0x33, 0, 0, 0, 1];
/// AllL1ISs, AllL2ISs, and AllISs, which point-to-point links use (RFC 5309).
const ISIS: [[u8; 6]; 3] =
    [[1, 0x80, 0xc2, 0, 0, 0x14], [1, 0x80, 0xc2, 0, 0, 0x15], [9, 0, 0x2b, 0, 0, 5]];
/// All systems, all routers and all IGMPv3 routers (RFC 9776).
const IGMP: [[u8; 6]; 3] = [[1, 0, 0x5e, 0, 0, 1], [1, 0, 0x5e, 0, 0, 2], [1, 0, 0x5e, 0, 0, 0x16]];
/// All routers, and all MLDv2 routers (RFC 9777).
const MLD: [[u8; 6]; 2] = [[0x33, 0x33, 0, 0, 0, 2], [0x33, 0x33, 0, 0, 0, 0x16]];
const TRUST: &str = "on the host, run `ip link set PF vf NUMBER trust on`";

/// What a port must receive, beside broadcasts and the frames to its own address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filters {
    /// The solicited-node addresses of its configured IPv6 addresses, and those of IS-IS, IGMP and MLD.
    protocols: BTreeSet<[u8; 6]>,
    /// The addresses of the groups that enter here. If it holds `MOST_GROUPS`, some are missing.
    groups: BTreeSet<[u8; 6]>,
    /// Whether it listens to hosts. Older ones report to the group that they join, which may be any.
    needs_every_group: bool,
    vlans: BTreeSet<u16>,
    promiscuous: bool,
}

impl Filters {
    /// The filters that the port with this index needs.
    pub fn of(config: &Config, control: &ControlConfig, port: PortIndex) -> Self {
        let interfaces = || config.interfaces.iter().filter(|it| it.port == port);
        let solicited_nodes = interfaces().flat_map(|it| &it.addresses).filter_map(|it| match it {
            IpNet::V6(subnet) => subnet.addr().octets().last_chunk().copied().map(solicited_node),
            IpNet::V4(_) => None,
        });
        let mut circuits = control.isis.iter().flat_map(|isis| &isis.interfaces);
        let runs_isis =
            circuits.any(|it| !it.passive && config.interfaces[it.interface].port == port);
        let rules = config.ingress.iter().filter(|it| config.interfaces[it.interface].port == port);
        let mut groups = BTreeSet::new();
        for address in rules.flat_map(|rule| group_addresses(rule.group)) {
            groups.insert(address);
            if groups.len() == MOST_GROUPS {
                break;
            }
        }
        let is_here = |interface: InterfaceIndex| config.interfaces[interface].port == port;
        let [igmp, mld] = [&control.igmp, &control.mld]
            .map(|membership| membership.interfaces.iter().any(|it| is_here(it.interface)));
        let mut reporting = control.reporting_rules.iter().map(|&rule| &config.ingress[rule]);
        let reports_ipv4 = reporting.any(|it| is_here(it.interface) && it.group.addr().is_ipv4());
        let protocols = solicited_nodes
            .chain(ISIS.into_iter().filter(|_| runs_isis))
            .chain(IGMP.into_iter().filter(|_| igmp || reports_ipv4))
            .chain(MLD.into_iter().filter(|_| mld));
        Self {
            protocols: protocols.collect(),
            groups,
            needs_every_group: igmp || mld,
            vlans: interfaces().filter_map(|it| it.vlan).collect(),
            promiscuous: false,
        }
    }

    /// Filters that pass every frame.
    pub fn everything() -> Self {
        Self { promiscuous: true, ..Self::default() }
    }
}

/// The filters of one running device.
pub(crate) struct DeviceFilters {
    driver: Driver,
    has_vlan_filter: bool,
    /// Whether the address in use is not the one that the device accepts.
    foreign_mac: bool,
    hears_all_multicast: bool,
    is_promiscuous: bool,
    vlans: BTreeSet<u16>,
}

impl DeviceFilters {
    /// Gives a device that has just started its address, and asks it for all multicast.
    pub fn new(device: &mut dyn Ethdev, conf: &Conf, mac: Mac) -> Self {
        let driver = Driver::of(device.info());
        // A Linux interface keeps its own address: it is not ours to change.
        let has_mac =
            mac.0 == device.info().mac || (driver.is_nic() && device.set_mac(mac.0).is_ok());
        Self {
            driver,
            has_vlan_filter: conf.vlan_filter,
            foreign_mac: !has_mac,
            hears_all_multicast: device.enable_allmulticast().is_ok(),
            is_promiscuous: false,
            vlans: BTreeSet::new(),
        }
    }

    /// Opens the filters as far as `wanted` needs. Returns what the operator should be warned of.
    pub fn apply(&mut self, device: &mut dyn Ethdev, wanted: &Filters, mac: Mac) -> Vec<String> {
        let mut warnings = Vec::new();
        let is_vf = self.driver.vf_multicast_addresses.is_some();
        if let Some(room) = self.driver.vf_multicast_addresses
            && !list_multicast(device, wanted, mac, room)
        {
            warnings.push(format!(
                "cannot list all its groups, and an untrusted VF hears no others; {TRUST}"
            ));
        }
        if is_vf && wanted.needs_every_group {
            warnings.push(format!(
                "listens to hosts, and an untrusted VF hears only those with IGMPv3 or MLDv2; {TRUST}"
            ));
        }
        let hears_vlans = self.list_vlans(device, &wanted.vlans);
        if is_vf && !hears_vlans {
            warnings.push(format!(
                "cannot list all its VLANs, and an untrusted VF hears no others; {TRUST}"
            ));
        }
        if is_vf && self.foreign_mac {
            warnings.push(format!(
                "was refused its `mac`, and an untrusted VF hears no other; {TRUST}"
            ));
        } else if self.driver.host_decides_address && mac.0 != device.info().mac {
            warnings.push("hears its `mac` only if its host allows the address to change".into());
        }
        let needs_all =
            wanted.promiscuous || self.foreign_mac || !self.hears_all_multicast || !hears_vlans;
        if needs_all && !self.is_promiscuous {
            match device.set_promiscuous(true) {
                Ok(()) => self.is_promiscuous = true,
                // A driver with no such call, as in the clouds, has no filter for us to open.
                Err(error) if error.kind() == io::ErrorKind::Unsupported && !self.foreign_mac => {}
                Err(_) if is_vf || self.driver.is_virtual => {}
                Err(error) => warnings.push(format!("may miss frames that are for it: {error}")),
            }
        }
        warnings
    }

    /// Undoes promiscuous mode, which the Linux drivers would leave on the interface.
    pub fn close(&self, device: &mut dyn Ethdev) {
        if self.is_promiscuous {
            let _ = device.set_promiscuous(false);
        }
    }

    /// Sets the VLAN filter, and says whether the device now receives each VLAN. Virtio, and many
    /// NICs under Linux, drop tagged frames unless they are promiscuous.
    fn list_vlans(&mut self, device: &mut dyn Ethdev, wanted: &BTreeSet<u16>) -> bool {
        if self.has_vlan_filter {
            self.vlans.retain(|&vlan| {
                wanted.contains(&vlan) || device.set_vlan_filter(vlan, false).is_err()
            });
            let missing = wanted - &self.vlans;
            self.vlans.extend(
                missing.into_iter().take_while(|&it| device.set_vlan_filter(it, true).is_ok()),
            );
        }
        wanted.is_subset(&self.vlans)
    }
}

/// Sets the multicast addresses, and says whether the device took them all. If it refuses, only
/// those of the protocols are set.
fn list_multicast(device: &mut dyn Ethdev, wanted: &Filters, mac: Mac, room: usize) -> bool {
    // Our link-local address ends as our MAC address does.
    let [.., a, b, c] = mac.0;
    let protocols = &wanted.protocols | &BTreeSet::from([ALL_NODES, solicited_node([a, b, c])]);
    let all: Vec<_> =
        protocols.iter().chain(wanted.groups.difference(&protocols)).copied().collect();
    let mut list = |count: usize| device.set_multicast_addresses(&all[..count.min(room)]).is_ok();
    if list(all.len()) {
        return all.len() <= room;
    }
    list(protocols.len());
    false
}

/// The MAC address of a solicited-node group (RFC 4291, 2.7.1, and RFC 2464, 7).
fn solicited_node([a, b, c]: [u8; 3]) -> [u8; 6] {
    [0x33, 0x33, 0xff, a, b, c]
}

/// The Ethernet addresses of a prefix's first groups (RFC 1112, 6.4, and RFC 2464, 7).
fn group_addresses(groups: IpNet) -> impl Iterator<Item = [u8; 6]> {
    let (prefix, low_bits, first) = match groups.trunc() {
        IpNet::V4(groups) => (0x0100_5e00_0000, 0x7f_ffff, u64::from(groups.addr().to_bits())),
        IpNet::V6(groups) => (0x3333_0000_0000, 0xffff_ffff, groups.addr().to_bits() as u32 as u64),
    };
    let host_bits = u32::from(groups.max_prefix_len() - groups.prefix_len());
    (0..1 << host_bits.min(MOST_GROUPS.ilog2())).map(move |offset| {
        let [_, _, address @ ..] = u64::to_be_bytes(prefix | (first + offset) & low_bits);
        address
    })
}
