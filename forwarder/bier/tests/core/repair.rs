//! Repair tunnels, at the router that starts them and at the one that ends them.

use bier::OperState::{Down, Standby};
use bier::counters::DropReason;
use bier::simulator::{Outcome, Router, simulated_ports};
use bier::trace::Step;
use bier::{Fault, Tables};
use bierd_config::{Encapsulation, Source};

use crate::frames::{BIER, Datagram, ENCAPSULATIONS, Packet, word};
use crate::lab::{self, IN, Lab, copies, drops, packet_in, peer, ports};
use crate::toml;

const TO_9: &str = "tunnel = { bfr-id = 9, bift-id-base = 9000, address = '192.0.2.9' }\n";
const TO_70: &str = "inner-tunnel = { bfr-id = 70, bift-id-base = 7000, address = 'fd00::70' }\n";

/// A repair that starts at neighbour 2.
fn repair(bfr_ids: &str, encapsulation: Encapsulation, tunnels: &str) -> String {
    toml::route(&peer(2), (encapsulation, 2000), &format!("bfr-ids = '{bfr_ids}'\n{tunnels}"))
        .replace(".route]]", ".repair]]")
}

fn lab_of(tables: &str) -> Lab {
    let text = lab::text(tables).replace("device =", "mtu = 3000\ndevice =");
    let loaded = bierd_config::parse(&Source::new("test.toml", text));
    let loaded = loaded.unwrap_or_else(|report| panic!("{report}"));
    let (config, ports) = (loaded.config.clone(), simulated_ports(&loaded.config));
    let tables = Tables::with_repairs(config, &loaded.control().repairs, &ports);
    Lab { router: Router::with_tables(tables) }
}

/// Neighbour 1, which is down, serves the BFR-ids 2 to 4. Neighbour 3 serves 5, and neighbour 2 has 6.
fn failed(repairs: &str) -> Lab {
    let routes = [(1, "bfr-ids = '2-4'"), (3, "bfr-ids = '5'"), (2, "bfr-ids = '6'")];
    let ingress = "[[overlay.ingress]]\ninterface = 'p7'\ngroup = '232.0.0.0/8'\n\
                   sub-domain-id = 0\nbfr-ids = '2'\n";
    let mut lab = lab_of(&(lab::bier("bfr-id = 1", &routes) + repairs + ingress));
    lab.set(&[(1, Down)]);
    lab
}

fn inside(outer: &Packet, encapsulation: Encapsulation, bsl: usize) -> Packet {
    let (proto, carrier) = match encapsulation {
        Encapsulation::Mpls => (1, 0),
        Encapsulation::Ethernet => (3, 14),
        Encapsulation::Ipv6 => (6, 40),
    };
    assert_eq!((outer.proto, outer.ttl, outer.last), (proto, 255, true));
    match encapsulation {
        Encapsulation::Mpls => {}
        Encapsulation::Ethernet => assert_eq!(word(&outer.payload, 12), BIER),
        Encapsulation::Ipv6 => {
            assert_eq!(usize::from(word(&outer.payload, 4)), outer.payload.len() - 40)
        }
    }
    Packet::read(&outer.payload[carrier..], bsl).unwrap()
}

fn only_packet(outcome: &Outcome) -> Packet {
    assert_eq!((ports(outcome), drops(outcome)), (vec![2], vec![]));
    packet_in(&outcome.sent[0].1, 64)
}

#[test]
fn the_inner_packet_is_the_copy_with_the_label_of_the_end() {
    for encapsulation in ENCAPSULATIONS {
        let lab = failed(&repair("2-4", encapsulation, TO_9));
        let plain = lab_of(
            &(lab::bier("", &[])
                + &toml::route(&peer(2), (encapsulation, 9000), "bfr-ids = '2-4'")),
        );
        let packet = Packet { entropy: 77, tc: 5, bfir_id: 33, ..Packet::new(IN, 64, [2, 4]) };
        let [outer, copy] =
            [&lab, &plain].map(|it| only_packet(&it.receive(Encapsulation::Mpls, &packet)));
        assert_eq!(inside(&outer, encapsulation, 64), copy);
        let expected = Packet { bift_id: 2000, ttl: 255, bfir_id: 1, bits: [9].into(), ..copy };
        assert_eq!(Packet { proto: 4, payload: expected.payload.clone(), ..outer }, expected);
    }
}

#[test]
fn each_end_takes_one_tunnel_off_at_every_length() {
    for (encapsulation, bsl) in ENCAPSULATIONS.into_iter().flat_map(|it| [(it, 64), (it, 4096)]) {
        let router = |id: u16, base, routes: &str| {
            let keys = format!(
                "bfr-id = {id}\nbfr-prefix = '{}'",
                if id == 9 { "192.0.2.9" } else { "fd00::70" }
            );
            let text = toml::sub_domain(0, bsl, (base, 1), &keys) + routes;
            let mut lab = lab_of(&text);
            lab.set(&[(1, Down)]);
            lab
        };
        let route = |n, base, ids| {
            toml::route(&peer(n), (encapsulation, base), &format!("bfr-ids = '{ids}'"))
        };
        let tunnels = repair("2", encapsulation, &[TO_9, TO_70].concat()).replace("2000", "9000");
        let routers = [
            router(1, IN, &(route(1, 500, 2) + &route(3, 500, 3) + &tunnels)),
            router(9, 9000, &route(2, 7000, 70)),
            router(70, 7000, &route(2, 500, 2)),
        ];
        // Bit 3 makes a later copy, so that the tunnel cannot take the received buffer.
        for (bits, length) in [(&[2][..], 0), (&[2, 3], 0), (&[2, 3], 300)] {
            let mut sent = Packet::new(IN, bsl, bits.iter().copied());
            sent.payload.resize(sent.payload.len() + length, 7);
            let mut packet = sent.clone();
            for (hop, lab) in routers.iter().enumerate() {
                let carrier = if hop == 0 { Encapsulation::Mpls } else { encapsulation };
                let outcome = lab.receive(carrier, &packet);
                assert_eq!(drops(&outcome), [], "{encapsulation} at {bsl}: {:?}", outcome.steps);
                let (_, frame) = outcome.sent.iter().find(|(port, _)| *port == 2).unwrap();
                packet = packet_in(frame, bsl);
            }
            assert_eq!((packet.bift_id, packet.ttl, packet.bits), (500, 62, [2].into()));
            assert_eq!(packet.payload, sent.payload);
        }
    }
}

#[test]
fn bits_for_one_tunnel_share_a_copy_that_no_other_bit_joins() {
    let mut lab = failed(&repair("2,4-5", Encapsulation::Mpls, TO_9));
    lab.set(&[(1, Down), (3, Down)]);
    let outcome = lab.forward(0, &[2, 3, 4, 5, 6]);
    assert_eq!(copies(&outcome), [(2, vec![6]), (2, vec![9])]);
    assert_eq!(drops(&outcome), [DropReason::NeighborDown]);
    let bits = [2, 4, 5].into_iter().collect();
    let repaired = Step::Repaired { bits, ends: vec![9], bift_id: 9000, optional_len: 0 };
    assert!(outcome.steps.contains(&repaired));

    lab.set(&[]);
    assert_eq!(copies(&lab.forward(0, &[2, 5])), [(1, vec![2]), (3, vec![5])]);
    lab.set(&[(1, Standby)]);
    assert_eq!(copies(&lab.forward(0, &[2, 3])), [(1, vec![3]), (2, vec![9])]);
    lab.set(&[(1, Standby), (2, Down)]);
    assert_eq!(copies(&lab.forward(0, &[2])), [(1, vec![2])]);
}

#[test]
fn a_repair_with_no_primary_serves_while_all_is_up() {
    let mut lab = failed(&repair("7", Encapsulation::Mpls, TO_9));
    lab.set(&[]);
    assert_eq!(copies(&lab.forward(0, &[7])), [(2, vec![9])]);
}

#[test]
fn the_mtu_counts_each_header_and_an_optional_tunnel_gives_way() {
    let of_length = |lab: &Lab, length| {
        lab.receive(
            Encapsulation::Mpls,
            &Packet { payload: vec![0; length], ..Packet::new(IN, 64, [2]) },
        )
    };
    let required = failed(&repair("2", Encapsulation::Mpls, &[TO_9, TO_70].concat()));
    let mtu = usize::from(required.router.config().interfaces[2].mtu);
    assert_eq!(of_length(&required, mtu - 60).sent[0].1.len(), 14 + mtu);
    assert_eq!(drops(&of_length(&required, mtu - 59)), [DropReason::MtuExceeded]);

    let tunnels = [TO_9, &TO_70.replace(" }", ", optional = true }")].concat();
    let optional = failed(&repair("2", Encapsulation::Mpls, &tunnels));
    let second = |length| {
        let packet = inside(&only_packet(&of_length(&optional, length)), Encapsulation::Mpls, 64);
        (packet.bift_id, Vec::from_iter(packet.bits))
    };
    assert_eq!((second(mtu - 60), second(mtu - 59)), ((9001, vec![6]), (9000, vec![2])));
    assert_eq!(drops(&of_length(&optional, mtu - 39)), [DropReason::MtuExceeded]);
}

#[test]
fn the_ingress_fragments_for_the_tunnel() {
    let lab = failed(&repair("2", Encapsulation::Mpls, TO_9));
    let mtu = usize::from(lab.router.config().interfaces[2].mtu);
    let outcome =
        lab.impose(&Datagram { data: vec![0; mtu - 28 - 30], ..Datagram::to("232.1.1.1") });
    assert_eq!((ports(&outcome), drops(&outcome)), (vec![2, 2], vec![]));
    assert!(outcome.sent.iter().all(|(_, frame)| frame.len() <= 14 + mtu));
}

#[test]
fn a_tunnel_is_not_tunnelled_again() {
    for encapsulation in ENCAPSULATIONS {
        let mut lab = failed(&repair("2-4", encapsulation, TO_9));
        let tunnel = Packet { bift_id: IN, bits: [3].into(), ..only_packet(&lab.forward(0, &[2])) };
        let outcome = lab.receive(encapsulation, &tunnel);
        assert_eq!((ports(&outcome), drops(&outcome)), (vec![], vec![DropReason::NeighborDown]));
        assert!(outcome.steps.contains(&Step::Faulted(Fault::AlreadyTunnelled)));
        lab.set(&[(1, Standby)]);
        assert_eq!(copies(&lab.receive(encapsulation, &tunnel)), [(1, vec![3])]);
    }
}

#[test]
fn multicast_with_the_next_header_of_bier_is_no_tunnel() {
    let lab = failed(&repair("2", Encapsulation::Mpls, TO_9));
    let other = Some((lab.router.config().ipv6_next_header, vec![0; 40]));
    let payload = Datagram { other, ..Datagram::to("ff3e::1") }.bytes();
    let packet = Packet { proto: 6, payload, ..Packet::new(IN, 64, [2]) };
    assert_eq!(copies(&lab.receive(Encapsulation::Mpls, &packet)), [(2, vec![9])]);
}
