//! Any sequence of changes gives the tables, and the forwarding, that a fresh compile gives.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bier::counters::CounterKey;
use bier::{Adjacencies, BfrNbr, LinkStates, Tables, simulator};
use bierd_config::{Bsl, Config, Mac};
use bierd_rib::{Change, Link, Paths, Protocol, Rib, RouteId};
use fastrand::Rng;

use crate::frames::ENCAPSULATIONS;
use crate::model::Model;
use crate::random::{self, Dice};
use crate::toml;

const STEPS: usize = 30;
const PROTOCOLS: [Protocol; 2] = [Protocol::Igp, Protocol::Overlay];
/// The random routers have the first three.
const NEIGHBORS: [&str; 6] = ["fd00::1", "fd00::6", "192.0.2.5", "fd00::a", "fd00::", "192.0.2.9"];
const INTERFACES: [&str; 6] = ["p0", "p1.100", "p3", "p4", "p4.30", "absent"];

fn address(rng: &mut Rng) -> IpAddr {
    rng.pick(&NEIGHBORS).parse().unwrap()
}

fn paths(rng: &mut Rng) -> Vec<BfrNbr> {
    let count = rng.pick(&[0, 1, 1, 2, 3]);
    let nbr = |_| BfrNbr {
        address: address(rng),
        encapsulation: rng.pick(&ENCAPSULATIONS),
        bift_id: rng.u32(20..22),
    };
    (0..count).map(nbr).collect()
}

fn addition(rng: &mut Rng, file: &Config) -> Change {
    let of_file = &file.sub_domains[rng.usize(..2)];
    let (sub_domain, bsl) = (if rng.one_in(20) { 9 } else { of_file.id }, of_file.bsl.unwrap());
    let set = bsl.bits() as u16;
    // Sets 0 and 1 are received, and the others exist only while something needs them.
    let bfr_id = |rng: &mut Rng| rng.u16(..6) * set + rng.pick(&[1, 2, 63, 64, set]);
    match rng.u8(..6) {
        0 => {
            let link = |name: &str| Link::new(name, Some(Mac([2; 6])));
            Change::Neighbor(
                address(rng),
                Some(rng.some(&INTERFACES, 1, 4).into_iter().map(link).collect()),
            )
        }
        _ => {
            let bsl = if rng.one_in(10) { Bsl::B1024 } else { bsl };
            let paths = Paths { primaries: paths(rng), backups: paths(rng) };
            Change::Route(RouteId { sub_domain, bsl, bfr_id: bfr_id(rng) }, Some(paths))
        }
    }
}

/// The same network with a random part of the routes and rules.
fn thinned(rng: &mut Rng, whole: &Config) -> Config {
    let mut config = whole.clone();
    config.sub_domains.iter_mut().for_each(|it| it.routes.retain(|_| !rng.one_in(4)));
    config.ingress.retain(|_| !rng.one_in(4));
    config.egress.retain(|_| !rng.one_in(4));
    config
}

/// What became of some frames: the copies, the decisions, and the counters that are not zero.
type Forwarded = (Vec<simulator::Outcome>, BTreeMap<CounterKey, u64>);

fn forward(tables: &Tables, link_states: &LinkStates, frames: &[(usize, Vec<u8>)]) -> Forwarded {
    let (adjacencies, counters) =
        (Adjacencies::resolve(tables, link_states), tables.new_counters());
    let run = |(port, frame): &(usize, Vec<u8>)| {
        simulator::run(tables, &adjacencies, &counters, *port, frame)
    };
    let outcomes = frames.iter().map(run).collect();
    let counts = tables.counter_slots().iter().map(|(slot, key)| (key.clone(), counters.get(slot)));
    (outcomes, counts.filter(|&(_, count)| count > 0).collect())
}

fn assert_same(found: &str, expected: &str, context: &str) {
    let difference =
        found.lines().zip(expected.lines()).find(|(found, expected)| found != expected);
    assert!(found == expected, "{context}: {difference:#?}");
}

/// Returns the number of copies that were compared.
fn try_sequence(bsl: Bsl, seed: u64) -> usize {
    let rng = &mut Rng::with_seed(seed);
    let mut whole = toml::load(&random::router(rng, bsl.bits()));
    let (mut file, mut ports) = (whole.clone(), simulator::simulated_ports(&whole));
    let (mut rib, mut model, mut copies) = (Rib::new(file.clone(), &ports), Model::default(), 0);
    let mut listing = rib.tables().listing();
    for step in 0..STEPS {
        let (context, before) = (format!("seed {seed}, step {step}"), rib.tables().clone());
        let protocol = rng.pick(&PROTOCOLS);
        let mut batch: Vec<_> =
            (0..rng.pick(&[1, 1, 3, 12])).map(|_| addition(rng, &file)).collect();
        match rng.u8(..20) {
            0 => {
                whole = toml::load(&random::router(rng, bsl.bits()));
                file = whole.clone();
                rib.configure(file.clone(), &ports);
            }
            1..3 => {
                file = thinned(rng, &whole);
                rib.configure(file.clone(), &ports);
            }
            3 => {
                ports[rng.usize(..5)].max_mtu = rng.pick(&[1280, 9216]);
                rib.set_ports(&ports);
            }
            4 => {
                batch.push(Change::Route(RouteId { sub_domain: 0, bsl, bfr_id: 0 }, None));
                rib.apply(protocol, batch).unwrap_err();
            }
            _ => {
                let odds = rng.pick(&[2, 10, 1000]);
                let withdrawals = model
                    .withdrawals()
                    .into_iter()
                    .filter(|it| it.0 == protocol && rng.one_in(odds));
                batch.extend(withdrawals.map(|(_, change)| change));
                rng.shuffle(&mut batch);
                batch.iter().for_each(|change| model.apply(protocol, change.clone()));
                rib.apply(protocol, batch).unwrap();
            }
        }
        let fresh = Tables::compile(model.config(&file), &ports);
        // Workers may still hold the earlier tables.
        assert_same(&before.listing(), &listing, &context);
        listing = rib.tables().listing();
        assert_same(&listing, &fresh.listing(), &context);

        let percent_down = rng.pick(&[0, 30]);
        let link_states = random::link_states(rng, fresh.config(), percent_down);
        // The generator knows only one length for each sub-domain.
        let mut aim = fresh.config().clone();
        aim.sub_domains
            .iter_mut()
            .for_each(|it| it.routes.retain(|route| Some(route.bsl) == it.bsl));
        let frames: Vec<_> = (0..10).map(|_| random::frame(rng, &aim)).collect();
        let forwarded = forward(rib.tables(), &link_states, &frames);
        assert_eq!(forwarded, forward(&fresh, &link_states, &frames), "{context}");
        copies += forwarded.0.iter().map(|outcome| outcome.sent.len()).sum::<usize>();
    }
    copies
}

#[test]
fn any_sequence_of_changes_gives_the_tables_of_a_fresh_compile() {
    let lengths = [Bsl::B64, Bsl::B256, Bsl::B512].into_iter().cycle();
    let copies: usize =
        lengths.zip(0..9 * random::effort()).map(|(bsl, seed)| try_sequence(bsl, seed)).sum();
    assert!(copies > 500, "the traffic made only {copies} copies");
}
