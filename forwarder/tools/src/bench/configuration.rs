//! The configuration file of a scenario.

use std::net::{IpAddr, Ipv6Addr};
use std::path::Path;

use super::frames::{self, OUR_IPV6, OUR_MAC};
use super::scenario::{Feature, Scenario};

const PORTS: usize = 4;
const OUT_BIFT_ID: usize = 2000;
/// XORed into a neighbour's number, this gives its partner for a backup or a second path: a
/// neighbour on another port, which the frames are not for.
const ALTERNATIVE: usize = 9;

pub fn of(scenario: &Scenario, capture: &Path) -> String {
    let tables = if scenario.is_te() { te(scenario) } else { bier(scenario) };
    [interfaces(scenario, capture), neighbors(scenario), tables, ingress(scenario)].concat()
}

fn interfaces(scenario: &Scenario, capture: &Path) -> String {
    let device = format!("net_pcap0,rx_pcap={},infinite_rx=1", capture.display());
    let role = if scenario.is_ingress() { "edge" } else { "core" };
    let input = format!(
        "[[interface]]\nname = \"in\"\ndevice = {device:?}\nmac = \"{OUR_MAC}\"\nrole = \"{role}\"\n\
         address = [\"{OUR_IPV6}/64\"]\n\n"
    );
    let outputs = (0..PORTS).map(|port| {
        format!(
            "[[interface]]\nname = \"out{port}\"\ndevice = \"net_null{port},no-rx=1\"\nmtu = 1600\n\
             address = [\"2001:db8:{port}::ffff/64\"]\n\n"
        )
    });
    std::iter::once(input).chain(outputs).collect()
}

pub fn address(neighbor: usize) -> IpAddr {
    // The decimal digits of its number, as IPv6 reads them.
    let number = (neighbor as u16 + 1) / 10 * 16 + (neighbor as u16 + 1) % 10;
    Ipv6Addr::new(0x2001, 0xdb8, (neighbor % PORTS) as u16, 0, 0, 0, 0, number).into()
}

fn neighbors(scenario: &Scenario) -> String {
    let link = |index, port| {
        // Nobody answers on a null port, so a neighbour with BFD is down.
        let is_down =
            matches!(scenario.feature, Feature::Rerouted | Feature::TeRerouted) && index == 0;
        let bfd = if is_down { "bfd = { interval-ms = 1000 }\n" } else { "" };
        format!(
            "[[neighbor]]\naddress = \"{}\"\ninterface = \"out{port}\"\n\
             mac = \"02:00:00:00:01:{index:02x}\"\n{bfd}\n",
            address(index),
        )
    };
    let links = if scenario.feature == Feature::Parallel { 2 } else { 1 };
    let neighbor = |index| (index..index + links).map(move |port| link(index, port % PORTS));
    (0..scenario.neighbors()).flat_map(neighbor).collect()
}

fn bier(scenario: &Scenario) -> String {
    let (bsl, encapsulation, count) =
        (scenario.bsl(), scenario.encapsulation(), scenario.neighbors());
    let own_id = if scenario.is_ingress() { "bfr-id = 1000\n" } else { "" };
    let sub_domain = format!(
        "[[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = \"ipv6\"\nbsl = {bsl}\n{own_id}\n\
         [[bier.sub-domain.encapsulation]]\nbsl = {bsl}\nencapsulation-type = \"{encapsulation}\"\n\
         max-si = {}\nin-bift-id.in-bift-id-base = {}\n\n",
        scenario.sets() - 1,
        Scenario::IN_BIFT_ID,
    );
    let ids_of = |neighbor| {
        let (first, last) = scenario.positions_of(neighbor % count);
        let id = |si: usize, position: usize| (si * bsl.bits() + position).min(u16::MAX.into());
        (0..scenario.sets())
            .map(|si| format!("{}-{}", id(si, first), id(si, last)))
            .collect::<Vec<_>>()
            .join(",")
    };
    let route = |neighbor| {
        let own = ids_of(neighbor);
        let ids = match scenario.feature {
            Feature::Ecmp => format!("bfr-ids = \"{own},{}\"", ids_of(neighbor ^ ALTERNATIVE)),
            Feature::Backups | Feature::Rerouted => {
                format!("bfr-ids = \"{own}\"\nbackup-bfr-ids = \"{}\"", ids_of(neighbor + 1))
            }
            _ => format!("bfr-ids = \"{own}\""),
        };
        format!(
            "[[bier.sub-domain.route]]\nbfr-nbr = \"{}\"\n{ids}\n\
             encapsulation-type = \"{encapsulation}\"\nout-bift-id-base = {}\n\n",
            address(neighbor),
            OUT_BIFT_ID + neighbor,
        )
    };
    let routes = (0..count).filter(|_| scenario.feature != Feature::Learned).map(route);
    std::iter::once(sub_domain).chain(routes).collect()
}

fn te(scenario: &Scenario) -> String {
    const SET: &str = "bier-te.te-fwd.subdomain.bsl.si";
    let (bsl, count, protected) =
        (scenario.bsl(), scenario.neighbors(), scenario.feature != Feature::TeDnr);
    let position = |neighbor| scenario.positions_of(neighbor).0;
    let table = format!(
        "[[bier-te.te-fwd.subdomain]]\nsubdomain-id = 0\n[[bier-te.te-fwd.subdomain.bsl]]\n\
         fwd-bsl = {bsl}\n[[{SET}]]\nsi = 0\nte-bift-id.value = {}\n\n",
        Scenario::IN_BIFT_ID,
    );
    let item = |neighbor| {
        let frr = if protected {
            format!("te-frr.frr-index = {}\n", position(neighbor))
        } else {
            String::new()
        };
        format!(
            "[[{SET}.fwd-items]]\nte-bp = {}\n{frr}[[{SET}.fwd-items.fwd-next-hop]]\n\
             next-hop = \"{}\"\nfwd-type = \"connected\"\ndnr-flag = true\n\
             te-out-bift-id.te-out-bift-id = [{{ encap-type = \"MPLS\", value = {} }}]\n\n",
            position(neighbor),
            address(neighbor),
            OUT_BIFT_ID + neighbor,
        )
    };
    let backup = |neighbor| {
        format!(
            "[[bier-te.te-fwd.subdomain.te-frr-items.btaft]]\nfrr-index = {}\nfrr-si = 0\n\
             frr-bsl = {bsl}\naddbitmask.bits = [{}]\n\n",
            position(neighbor),
            position(neighbor ^ ALTERNATIVE),
        )
    };
    let backups = (0..count).filter(|_| protected).map(backup);
    std::iter::once(table).chain((0..count).map(item)).chain(backups).collect()
}

fn ingress(scenario: &Scenario) -> String {
    let rules = match scenario.feature {
        Feature::Ingress => 64,
        Feature::IngressMany => Scenario::MANY_FLOWS,
        Feature::Learned => {
            return "[[overlay.ingress]]\ninterface = \"in\"\ngroup = \"232.0.0.0/8\"\n\
                    sub-domain-id = 0\njoined = true\n"
                .into();
        }
        _ => 0,
    };
    let receivers = scenario.positions();
    let rule = |flow| {
        format!(
            "[[overlay.ingress]]\ninterface = \"in\"\ngroup = \"{}\"\nsub-domain-id = 0\n\
             bfr-ids = {receivers:?}\n\n",
            frames::group(flow),
        )
    };
    (0..rules).map(rule).collect()
}
