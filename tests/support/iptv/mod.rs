//! Two head-ends and two egress routers around a transit router, with Linux hosts on snooping bridges.
//!
//! ```text
//!                    1       3
//! source - studio -<   > 2 <   >- street - viewers
//!                    5       4
//! ```
//!
//! Router N has BFR-id N, and the address N in each of its subnets. Its interfaces are `lan` and `to2`.

mod hosts;

pub use self::hosts::{FLOWS, Flow, Source, Viewer};
use super::{Daemon, Launch, Namespace, run, serial_number};

pub const HEAD_ENDS: [usize; 2] = [1, 5];
const EDGES: [usize; 4] = [1, 3, 4, 5];

/// A LAN: the name of its bridge, and the start of its IPv4 and IPv6 addresses.
#[derive(Clone, Copy)]
pub struct Lan(&'static str, &'static str, &'static str);
const STUDIO: Lan = Lan("studio", "203.0.113.", "2001:db8:1::");
pub const STREET: Lan = Lan("street", "192.0.2.", "2001:db8:2::");

#[derive(Clone, Copy, PartialEq)]
pub enum Underlay {
    Static,
    Isis,
}

pub struct Network {
    underlay: Underlay,
    /// It holds every router. The device of router N's `lan` is `N-lan`, and so on.
    pub routers: Namespace,
    /// It holds both bridges. The port of router N is `portN`.
    pub switches: Namespace,
    pub transit: Daemon,
}

impl Network {
    /// Starts the transit router.
    pub fn new(underlay: Underlay) -> Self {
        let (routers, switches) = (Namespace::new(), Namespace::with_ipv6());
        for Lan(bridge, ..) in [STUDIO, STREET] {
            switches.ip(&format!(
                "link add {bridge} up type bridge mcast_igmp_version 3 mcast_mld_version 2"
            ));
        }
        for id in EDGES {
            routers.add_veth(&format!("{id}-to2"), &routers, &format!("2-to{id}"));
            routers.add_veth(&format!("{id}-lan"), &switches, &format!("port{id}"));
            switches.ip(&format!("link set port{id} master {}", lan_of(id).0));
        }
        let transit = Daemon::start_in(&routers, &config(underlay, 2));
        Self { underlay, routers, switches, transit }
    }

    /// The file of an edge router, with `rest` behind its interfaces and its underlay.
    pub fn config(&self, id: usize, rest: &str) -> String {
        config(self.underlay, id) + rest
    }

    /// Starts edge routers.
    pub fn start<const N: usize>(&self, routers: [(usize, &str); N]) -> [Daemon; N] {
        let launch = |(id, rest)| Launch::new(&self.config(id, rest)).inside(&self.routers).spawn();
        let mut daemons = routers.map(launch);
        daemons.iter_mut().for_each(Daemon::wait_until_ready);
        daemons
    }

    /// A Linux host with this number in the LAN's subnets, on `eth0`.
    pub fn host(&self, Lan(bridge, ipv4, ipv6): Lan, number: u8) -> Namespace {
        let (host, port) = (Namespace::with_ipv6(), format!("host{}", serial_number()));
        self.switches.veth(&port, &host, "eth0");
        self.switches.ip(&format!("link set {port} master {bridge}"));
        host.ip("link set eth0 mtu 1500");
        host.ip(&format!("address add {ipv4}{number}/24 dev eth0"));
        host.ip(&format!("address add {ipv6}{number}/64 dev eth0 nodad"));
        host.ip("route add default dev eth0");
        host
    }

    /// Starts the source of [`FLOWS`], with this many packets a second in each.
    pub fn source(&self, rate: u32) -> Source {
        Source::start(self.host(STUDIO, 9), rate)
    }

    /// Takes a head-end off the studio's bridge, or puts it back. It keeps its carrier.
    pub fn cut(&self, head_end: usize, is_cut: bool) {
        let master = if is_cut { "nomaster" } else { "master studio" };
        self.switches.ip(&format!("link set port{head_end} {master}"));
    }

    /// The groups that the bridges have learned on a router's port, one on each line.
    pub fn snooped(&self, id: usize) -> String {
        let all = run(self.switches.command("bridge").args(["mdb", "show"])).succeeds().stdout;
        let lines = all.lines().filter(|line| line.contains(&format!("port port{id} ")));
        lines.map(|line| format!("{line}\n")).collect()
    }
}

/// A head-end's rules for all of [`FLOWS`], each with these further keys.
pub fn joined_rules(keys: &str) -> String {
    let rule = |Flow { group, .. }| {
        format!(
            "[[overlay.ingress]]\ninterface = 'lan'\ngroup = '{group}'\nsub-domain-id = 0\n\
             joined = true\n{keys}\n"
        )
    };
    FLOWS.map(rule).concat()
}

/// An egress router's channels for all of [`FLOWS`]. Without head-ends, IS-IS must find them.
pub fn channels(head_ends: &[usize], keys: &str) -> String {
    let router = |id| format!("{{ bfr-id = {id}, bfr-prefix = '198.51.100.{id}' }},");
    let ingress = match head_ends {
        [] => String::new(),
        _ => format!("ingress = [{}]", String::from_iter(head_ends.iter().map(router))),
    };
    let channel = |group| {
        format!("[[overlay.channel]]\ngroup = '{group}'\nsub-domain-id = 0\n{ingress}\n{keys}\n")
    };
    ["232.0.0.0/8", "239.0.0.0/8", "ff3e::/32", "ff1e::/16"].map(channel).concat()
}

/// IGMP and MLD on `lan`, each with its further keys. Hosts answer a query within a second, and a
/// bridge stops flooding as soon.
pub fn listens(igmp: &str, mld: &str) -> String {
    let table = |(protocol, keys)| {
        format!(
            "[[{protocol}.interfaces.interface]]\ninterface-name = 'lan'\n\
             query-max-response-time = 1\n{keys}\n"
        )
    };
    [("igmp", igmp), ("mld", mld)].map(table).concat()
}

fn lan_of(id: usize) -> Lan {
    if HEAD_ENDS.contains(&id) { STUDIO } else { STREET }
}

fn config(underlay: Underlay, id: usize) -> String {
    let is_isis = underlay == Underlay::Isis;
    let mut text = format!(
        "[[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nbsl = 64\nbfr-id = {id}\n\
         bfr-prefix = '198.51.100.{id}/32'\n\
         encapsulation = [{{ bsl = 64, in-bift-id.in-bift-id-base = {id}00 }}]\n"
    );
    if is_isis {
        text += "underlay-protocol-type = 'IS-IS'\n";
    }
    for &far in if id == 2 { &EDGES[..] } else { &[2] } {
        let (subnet, behind) = match id {
            2 => (far, vec![far]),
            _ => (id, (1..=5).filter(|&other| other != id).collect()),
        };
        text += &format!(
            "[[interface]]\nname = 'to{far}'\ndevice = '{id}-to{far}'\nmtu = 1600\n\
             address = ['10.0.{subnet}.{id}/24']\n"
        );
        text += &match underlay {
            Underlay::Isis => format!(
                "[[isis.interfaces.interface]]\nname = 'to{far}'\ninterface-type = 'point-to-point'\n"
            ),
            Underlay::Static => format!(
                "[[neighbor]]\naddress = '10.0.{subnet}.{far}'\ninterface = 'to{far}'\n\
                 [[bier.sub-domain.route]]\nbfr-nbr = '10.0.{subnet}.{far}'\nbfr-ids = {behind:?}\n\
                 out-bift-id-base = {far}00\n"
            ),
        };
    }
    if id != 2 {
        let Lan(_, ipv4, ipv6) = lan_of(id);
        text += &format!(
            "[[interface]]\nname = 'lan'\ndevice = '{id}-lan'\nrole = 'edge'\n\
             mac = '02:00:00:00:00:0{id}'\naddress = ['{ipv4}{id}/24', '{ipv6}{id}/64']\n"
        );
    }
    if id != 2 && is_isis {
        text += &format!(
            "[[isis.interfaces.interface]]\nname = 'lan'\npassive = true\nmetric.value = {id}0\n"
        );
    }
    text
}
