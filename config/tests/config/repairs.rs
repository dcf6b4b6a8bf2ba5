//! `[[bier.sub-domain.repair]]`.

use crate::{changed, report, valid};

const FILE: &str = r#"
interface = [
  { name = "east", device = "net_null0", mtu = 1540, address = ["fd00:1::1/64"] },
  { name = "west", device = "net_null1", mtu = 1540, address = ["fd00:2::1/64"] },
]
neighbor = [{ address = "fd00:1::2", interface = "east" }, { address = "fd00:2::2", interface = "west" }]

[[bier.sub-domain]]
sub-domain-id = 0
address-family = "ipv6"
bfr-id = 1
bsl = 64
excluded-tunnel-ends = "8"
encapsulation = [{ bsl = 64, max-si = 2, in-bift-id.in-bift-id-base = 1000 }]
route = [{ bfr-nbr = "fd00:1::2", bfr-ids = "2-100", out-bift-id-base = 2000 }]

[[bier.sub-domain.repair]]
bfr-ids = "60-70"
bfr-nbr = "fd00:2::2"
out-bift-id-base = 3000
tunnel = { bfr-id = 130 }
"#;

#[test]
fn a_repair_is_divided_by_set_and_its_first_hop_has_the_set_of_the_end() {
    let loaded = valid(FILE);
    assert_eq!(loaded.warnings.to_string(), "");
    let repairs = loaded.control().repairs.iter();
    let repairs =
        repairs.map(|it| (it.si, it.bits.to_string(), it.hop.bift_id, it.tunnel.end.bift_id_base));
    assert_eq!(
        Vec::from_iter(repairs),
        [(0, "60-64".into(), 3002, 3000), (1, "1-6".into(), 3002, 3000)]
    );
    assert!(loaded.control().excluded_tunnel_ends[&0].contains(8));
}

#[test]
fn mistakes_are_named() {
    let end = "tunnel = { bfr-id = 130 }";
    for (old, new, expected) in [
        (end, "", "this repair has no `tunnel`"),
        (end, "tunnel = {}", "bfr-id"),
        ("= 130", "= 1", "cannot end at BFR-id 1: it is our own"),
        ("= 130", "= 8", "`excluded-tunnel-ends` lists it"),
        ("= 130", "= 0", "none of the sets"),
        ("= 130", "= 20000", "none of the sets"),
        ("= 130", "= 130, bift-id-base = 1048575", "set 1 would have the BIFT-id 1048576"),
        ("= 3000", "= 1048574", "set 2 would have the BIFT-id 1048576"),
        ("= 3000", "= 3000\nencapsulation-type = 'ipv6'", "has no destination"),
        ("bfr-nbr = \"fd00:2::2\"", "bfr-nbr = \"fd00:1::2\"", "the interface that it protects"),
        ("60-70", "60-101", "BFR-id 101 has a backup but no primary"),
        ("= 130 }", "= 130 }\ninner-tunnel.bfr-id = 9", "an `mtu` of 1560"),
        ("null1\", mtu = 1540", "null1\", mtu = 1539", "do not fit through `west` in this repair"),
    ] {
        let report = report(&changed(FILE, old, new)).to_string();
        assert!(report.contains(expected), "{new}: {report}");
    }
    let optional =
        changed(FILE, "= 130 }", "= 130 }\ninner-tunnel = { bfr-id = 9, optional = true }");
    assert_eq!(report(&optional).to_string(), "");
}

#[test]
fn the_links_of_isis_need_room_for_one_tunnel() {
    let warnings = |mtu: usize| {
        let network = FILE.split("route = ").next().unwrap().replace("1540", &mtu.to_string());
        let isis = "underlay-protocol-type = 'IS-IS'\nbfr-prefix = 'fd00::1/128'\n[isis]\n\
                    system-id = '0000.0000.0001'\n\
                    interfaces.interface = [{ name = 'east' }, { name = 'west' }]";
        valid(&(network + isis)).warnings.to_string()
    };
    assert!(warnings(1539).contains("the links of IS-IS an `mtu` of 1540"));
    assert_eq!(warnings(1540), "");
}
