//! Files that no plan wrote: no MAC addresses, loopbacks as neighbours, a router that only sends,
//! and a tunnel through a router that has no file.

use bierd_config::Source;
use bierd_planner::{Domain, FaultKind, Verdict};

const SENDER: &str = r#"
interface = [
    { name = "in", device = "eth0", role = "edge" },
    { name = "one", device = "eth1", address = ["192.0.2.1/30"] },
    { name = "two", device = "eth2", address = ["192.0.2.5/30"] },
]
neighbor = [
    { address = "198.51.100.2", interface = "one", mac = "02:00:00:00:02:01" },
    { address = "198.51.100.2", interface = "two", mac = "02:00:00:00:02:02" },
]
overlay.ingress = [{ interface = "in", group = "232.1.1.0/24", sub-domain-id = 0, bfr-ids = "3" }]
[[bier.sub-domain]]
sub-domain-id = 0
address-family = "ipv4"
bfr-id = 1
bsl = 64
route = [{ bfr-nbr = "198.51.100.2", bfr-ids = "2-16", out-bift-id-base = 200 }]
"#;

const TRANSIT: &str = r#"
interface = [
    { name = "b", device = "eth2", address = ["192.0.2.6/30"] },
    { name = "a", device = "eth1", address = ["192.0.2.2/30"] },
    { name = "out", device = "eth3", address = ["192.0.2.9/30"] },
]
neighbor = [
    { address = "192.0.2.10", interface = "out" },
    { address = "198.51.100.3", via = "192.0.2.10", labels = [16003] },
]
[[bier.sub-domain]]
sub-domain-id = 0
address-family = "ipv4"
bfr-prefix = "198.51.100.2/32"
bsl = 64
encapsulation = [{ bsl = 64, in-bift-id.in-bift-id-base = 200 }]
route = [{ bfr-nbr = "198.51.100.3", bfr-ids = "3", out-bift-id-base = 300 }]
"#;

const RECEIVER: &str = r#"
interface = [{ name = "up", device = "eth1" }, { name = "tv", device = "eth0", role = "edge" }]
overlay.egress = [{ interface = "tv" }]
[[bier.sub-domain]]
sub-domain-id = 0
address-family = "ipv4"
bfr-prefix = "198.51.100.3/32"
bfr-id = 3
bsl = 64
encapsulation = [{ bsl = 64, in-bift-id.in-bift-id-base = 300 }]
"#;

fn verify(receiver: &str) -> Verdict {
    let files = [("a.toml", SENDER), ("b.toml", TRANSIT), ("c.toml", receiver)];
    let mut domain = Domain::new(files.map(|(name, text)| Source::new(name, text))).unwrap();
    bierd_planner::verify(&mut domain, &|| {})
}

#[test]
fn a_sound_domain_has_only_the_gaps_that_it_admits() {
    let verdict = verify(RECEIVER);
    assert!(verdict.faults.is_empty(), "{verdict:#?}");
    assert_eq!((verdict.routers, verdict.links, verdict.flows), (3, 3, 1));
    let gaps: Vec<_> = verdict.gaps.iter().map(|gap| gap.text.as_str()).collect();
    assert_eq!(gaps, ["b loses c", "a loses c"]);
}

#[test]
fn a_fault_behind_the_tunnel_is_found() {
    let verdict = verify(&RECEIVER.replace("= 300", "= 301"));
    let kinds: Vec<_> = verdict.faults.iter().map(|fault| fault.kind).collect();
    assert_eq!(kinds, [FaultKind::MismatchedBiftId, FaultKind::BlackHole]);
}
