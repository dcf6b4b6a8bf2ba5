//! Five routers, each in a namespace, with no MAC address in any configuration.
//!
//! ```text
//! sender - 1 - 2 - 3 - 4 - receiver
//!              |   |
//!   receiver - 5   receiver
//! ```

use crate::support::{Daemon, Launch, Namespace};

/// From the router nearer the sender to the other. In BIER-TE, a link's bit is its far router's id.
const LINKS: [(usize, usize); 4] = [(1, 2), (2, 3), (3, 4), (2, 5)];
/// In BIER-TE, a router delivers on this bit plus its id.
const DECAP: usize = 10;
pub const RECEIVERS: [usize; 3] = [3, 4, 5];

/// An IPv4 and an IPv6 group, and the routers that get them.
pub struct Flow {
    pub groups: [&'static str; 2],
    pub te: bool,
    pub to: &'static [usize],
}

pub struct Domain {
    /// Router 1 is first.
    pub routers: Vec<Daemon>,
    pub sender: Namespace,
    /// One for each of [`RECEIVERS`].
    pub receivers: [Namespace; 3],
}

impl Domain {
    /// Returns when every router has resolved its neighbours.
    pub fn start(encapsulation: &str, flows: &[Flow]) -> Self {
        let namespaces: Vec<_> = (1..=5).map(|_| Namespace::new()).collect();
        for (near, far) in LINKS {
            namespaces[near - 1].veth(
                &format!("to{far}"),
                &namespaces[far - 1],
                &format!("to{near}"),
            );
        }
        let host = |id: usize| linux_host(&namespaces[id - 1], id);
        let (sender, receivers) = (host(1), RECEIVERS.map(host));
        let launch = |(namespace, id)| {
            Launch::new(&Router { id, encapsulation }.config(flows)).inside(namespace).spawn()
        };
        let mut routers: Vec<_> = namespaces.iter().zip(1..).map(launch).collect();
        routers.iter_mut().for_each(Daemon::wait_until_ready);
        for (router, id) in routers.iter().zip(1..).filter(|&(_, id)| children(id).count() > 0) {
            router.wait_for_metric("bierd_neighbor_up", children(id).count() as u64);
        }
        Self { routers, sender, receivers }
    }
}

/// A host on `eth0`, with the kernel's own offload settings.
fn linux_host(router: &Namespace, id: usize) -> Namespace {
    let host = Namespace::with_ipv6();
    router.veth("lan", &host, "eth0");
    host.ip("link set eth0 mtu 1500");
    host.ip(&format!("address add 10.{id}.0.2/24 dev eth0"));
    host.ip(&format!("address add 2001:db8:{id}00::2/64 dev eth0 nodad"));
    host.ip("route add default dev eth0");
    host
}

fn parent(id: usize) -> Option<usize> {
    LINKS.into_iter().find_map(|(near, far)| (far == id).then_some(near))
}

fn children(id: usize) -> impl Iterator<Item = usize> {
    LINKS.into_iter().filter_map(move |(near, far)| (near == id).then_some(far))
}

/// The routers from `id` back to the sender's, without that one.
fn path(id: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(id), |&id| parent(id)).filter(|&id| id != 1)
}

/// These span three sets.
fn bfr_id(id: usize) -> usize {
    id * 30
}

struct Router<'a> {
    id: usize,
    encapsulation: &'a str,
}

impl Router<'_> {
    fn config(&self, flows: &[Flow]) -> String {
        [self.links(), self.edge(flows), self.bier(), self.te()].concat()
    }

    /// The address at one end, 1 or 2, of the link that leads to router `far`.
    fn address(&self, far: usize, end: usize) -> String {
        match self.encapsulation {
            "ipv6" => format!("2001:db8:{far}::{end}"),
            _ => format!("10.0.{far}.{end}"),
        }
    }

    fn links(&self) -> String {
        let length = if self.encapsulation == "ipv6" { 64 } else { 24 };
        let interface = |peer, address| {
            format!(
                "[[interface]]\nname = 'to{peer}'\ndevice = 'to{peer}'\nmtu = 1600\n\
                 address = ['{address}/{length}']\n"
            )
        };
        let downstream = children(self.id).map(|far| {
            let neighbor = self.address(far, 2);
            interface(far, self.address(far, 1))
                + &format!("[[neighbor]]\naddress = '{neighbor}'\ninterface = 'to{far}'\n")
        });
        let upstream = parent(self.id).map(|near| interface(near, self.address(self.id, 2)));
        downstream.chain(upstream).collect()
    }

    fn edge(&self, flows: &[Flow]) -> String {
        let lan = "[[interface]]\nname = 'lan'\ndevice = 'lan'\nrole = 'edge'\n".to_owned();
        match self.id {
            1 => lan + &flows.iter().map(ingress_rules).collect::<String>(),
            id if RECEIVERS.contains(&id) => lan + "[[overlay.egress]]\ninterface = 'lan'\n",
            _ => String::new(),
        }
    }

    fn bier(&self) -> String {
        let Self { id, encapsulation } = *self;
        let mut config = format!(
            "[[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nbsl = 64\nbfr-id = {}\n\
             [[bier.sub-domain.encapsulation]]\nbsl = 64\nmax-si = 2\n\
             encapsulation-type = '{encapsulation}'\nin-bift-id.in-bift-id-base = {id}00\n",
            bfr_id(id)
        );
        for far in children(id) {
            let behind = (1..=5).filter(|&other| path(other).any(|hop| hop == far));
            config += &format!(
                "[[bier.sub-domain.route]]\nbfr-nbr = '{}'\nbfr-ids = {:?}\n\
                 encapsulation-type = '{encapsulation}'\nout-bift-id-base = {far}00\n",
                self.address(far, 2),
                behind.map(bfr_id).collect::<Vec<_>>(),
            );
        }
        config
    }

    fn te(&self) -> String {
        const TABLE: &str = "bier-te.te-fwd.subdomain.bsl.si";
        let bift_id = |id| format!("{{ encap-type = '{}', value = {id}000 }}", self.encapsulation);
        let mut config = format!(
            "[[bier-te.te-fwd.subdomain]]\nsubdomain-id = 1\n\
             [[bier-te.te-fwd.subdomain.bsl]]\nfwd-bsl = 64\n\
             [[{TABLE}]]\nsi = 0\nte-bift-id = {}\n\
             [[{TABLE}.fwd-items]]\nte-bp = {}\n\
             fwd-next-hop = [{{ next-hop = '0.0.0.0', fwd-type = 'local-decap' }}]\n",
            bift_id(self.id),
            DECAP + self.id,
        );
        for far in children(self.id) {
            config += &format!(
                "[[{TABLE}.fwd-items]]\nte-bp = {far}\n\
                 [[{TABLE}.fwd-items.fwd-next-hop]]\nnext-hop = '{}'\nfwd-type = 'connected'\n\
                 te-out-bift-id.te-out-bift-id = [{}]\n",
                self.address(far, 2),
                bift_id(far),
            );
        }
        config
    }
}

fn ingress_rules(flow: &Flow) -> String {
    let receivers = if flow.te {
        let bits = flow.to.iter().flat_map(|&id| path(id).chain([DECAP + id]));
        let bits = Vec::from_iter(bits.collect::<std::collections::BTreeSet<_>>());
        format!("sub-domain-id = 1\nte = {{ bsl = 64, si = 0, bits = {bits:?} }}")
    } else {
        let ids: Vec<_> = flow.to.iter().copied().map(bfr_id).collect();
        format!("sub-domain-id = 0\nbfr-ids = {ids:?}")
    };
    let rule =
        |group| format!("[[overlay.ingress]]\ninterface = 'lan'\ngroup = '{group}'\n{receivers}\n");
    flow.groups.map(rule).concat()
}
