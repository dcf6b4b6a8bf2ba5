//! One router, with a source on `studio` and viewers on `lan`. The test plays both.
//!
//! The router is BFR-id 1, and its own head-end for 232.1.0.0/16. BFR-id 2 never answers.

use super::frames::{Mac, checksum, hex, multicast, octets, udp};
use super::{Namespace, Wire};

pub const SOURCE: &str = "203.0.113.9";
/// The name of the channel 232.1.1.2, as it is and as a table shows it.
pub const HOSTILE: &str = "<a\"b>\n\x1b[2J";
pub const HOSTILE_SHOWN: &str = r#"<a"b>\n\u{1b}[2J"#;
const HOST: Mac = [2, 0, 0, 0, 9, 9];

pub const CONFIG: &str = r#"
interface = [
    { name = "studio", device = "studio", role = "edge", address = ["203.0.113.1/24"] },
    { name = "lan", device = "lan", role = "edge", address = ["10.0.0.5/24", "2001:db8::5/64"] },
    { name = "core", device = "net_null0,no-rx=1", address = ["192.0.2.1/30"] },
]
neighbor = [{ address = "192.0.2.2", interface = "core", mac = "02:00:00:00:00:02" }]

[[igmp.interfaces.interface]]
interface-name = "lan"
max-groups = 3
immediate-leave = true
explicit-tracking = true

[[mld.interfaces.interface]]
interface-name = "lan"
static-group = [{ group-addr = "ff3e::1", source-addr = "2001:db8:9::9" }]

[overlay]
ingress = [
    { interface = "studio", group = "232.1.0.0/16", sub-domain-id = 0, joined = true },
    { interface = "studio", group = "239.9.9.9", sub-domain-id = 0, bfr-ids = "2-4,70" },
]
channel = [
    { group = "232.1.0.0/16", sub-domain-id = 0, name = "News", silence-ms = 5000, ingress = [{ bfr-id = 1, bfr-prefix = "198.51.100.1" }] },
    { group = "232.1.1.2", sub-domain-id = 0, name = "<a\"b>\n\u001b[2J", standby = "hot", ingress = [
        { bfr-id = 2, bfr-prefix = "198.51.100.2" }, { bfr-id = 3, bfr-prefix = "198.51.100.3" }] },
    { group = "239.1.0.0/16", sub-domain-id = 0, silence-ms = 5000, ingress = [{ bfr-id = 1, bfr-prefix = "198.51.100.1" }] },
    { group = "ff3e::/96", sub-domain-id = 0 },
]

[[bier.sub-domain]]
sub-domain-id = 0
address-family = "ipv4"
bfr-prefix = "198.51.100.1/32"
bfr-id = 1
bsl = 256
encapsulation = [{ bsl = 256, in-bift-id.in-bift-id-base = 1000 }]
route = [{ bfr-nbr = "192.0.2.2", bfr-ids = "2-100", out-bift-id-base = 2000 }]
"#;

pub struct Viewers {
    pub namespace: Namespace,
    studio: Wire,
    lan: Wire,
}

impl Viewers {
    pub fn new() -> Self {
        let namespace = Namespace::new();
        let [studio, lan] = ["studio", "lan"].map(|name| namespace.wire_to(name));
        Self { namespace, studio, lan }
    }

    /// Sends one packet of 128 bytes from the source.
    pub fn send(&self, group: &str) {
        self.studio.send(&multicast(HOST, &udp(SOURCE, group, 5000, &[0; 100])));
    }

    /// Joins the source and the group, as the host 10.0.0.9.
    pub fn join(&self, group: &str) {
        self.report(&[hex("05 00 0001"), octets(group), octets(SOURCE)].concat());
    }

    pub fn join_any_source(&self, group: &str) {
        self.report(&[hex("04 00 0000"), octets(group)].concat());
    }

    pub fn leave(&self, group: &str) {
        self.report(&[hex("06 00 0001"), octets(group), octets(SOURCE)].concat());
    }

    /// Sends a general query from 10.0.0.2, which wins the election.
    pub fn query(&self) {
        self.igmp("10.0.0.2", "224.0.0.1", hex("11 64 0000 00000000 02 7d 0000"));
    }

    fn report(&self, record: &[u8]) {
        self.igmp("10.0.0.9", "224.0.0.22", [&hex("22 00 0000 0000 0001"), record].concat());
    }

    fn igmp(&self, from: &str, to: &str, mut message: Vec<u8>) {
        let sum = checksum(&message);
        message[2..4].copy_from_slice(&sum);
        let start = format!("46 c0 {:04x} 0000 0000 01 02 0000", 24 + message.len());
        let mut header = [hex(&start), octets(from), octets(to), hex("94040000")].concat();
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum);
        self.lan.send(&multicast(HOST, &[header, message].concat()));
    }
}
