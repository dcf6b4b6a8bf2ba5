//! Repair tunnels, from the topology to the packets.

use std::collections::{BTreeMap, HashMap};

use bier::simulator::{Router, simulated_ports};
use bier::wire::Header;
use bier::{BierPacket, LinkStates, OperState, Tables};
use bierd_config::{Bsl, Source};
use bierd_planner::{Coverage, Domain, FaultKind, Plan, Share};
use fastrand::Rng;

use crate::{configs, network, plan, verify};

fn ring(routers: usize) -> String {
    network(routers, (0..routers).map(|it| (it, (it + 1) % routers, 1)))
}

fn coverage(plan: &Plan) -> [String; 2] {
    let mut domain = Domain::of(plan).unwrap();
    let verdict = bierd_planner::verify(&mut domain, &|| {});
    assert!(verdict.faults.is_empty(), "{:#?}", verdict.faults);
    let Coverage { links, routers, .. } = verdict.coverage(&domain).unwrap();
    [links, routers].map(|share| share.to_string())
}

#[test]
fn a_ring_survives_every_failure_and_nothing_circles() {
    for (encapsulation, mtu) in [("mpls", 1700), ("ethernet", 1700), ("ipv6", 1800)] {
        for routers in [7, 8] {
            let plan = plan(&format!("encapsulation-type = '{encapsulation}'\n{}", ring(routers)));
            assert_eq!((configs(&plan).len(), plan.mtu, plan.unprotected.len()), (routers, mtu, 0));
            let all = format!("{routers} of {routers} (100%)");
            assert_eq!(coverage(&plan), [all.clone(), all]);
            assert_eq!(verify(&plan).circling, [""; 0]);
        }
    }
}

#[test]
fn downstream_alternates_let_no_copy_circle_and_cost_no_coverage() {
    let triangle_with_a_leaf = vec![(0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1)];
    let mesh = (0..5).flat_map(|one| (0..one).map(move |other| (one, other, 3 + other as u64)));
    for (routers, links) in [(4, triangle_with_a_leaf), (5, mesh.collect())] {
        let [plain, downstream] = ["loop-free", "downstream"]
            .map(|it| plan(&format!("alternates = '{it}'\n{}", network(routers, links.clone()))));
        let circles = |plan| {
            let verdict = verify(plan);
            !verdict.circling.is_empty() || verdict.gaps.iter().any(|it| it.text.contains("loop"))
        };
        assert_eq!([&plain, &downstream].map(circles), [true, false]);
        assert_eq!(coverage(&downstream), coverage(&plain));
    }
}

#[test]
fn downstream_alternates_are_refused_with_isis() {
    let text = format!("underlay = 'isis'\nalternates = 'downstream'\n{}", ring(3));
    let error = crate::topology(&text).unwrap_err();
    assert!(error.to_string().contains("`alternates` is for static routes"), "{error}");
}

#[test]
fn coverage_leaves_out_what_has_no_way_around() {
    // Two rings share r0, r7 hangs on one link, and r8 on two parallel ones.
    let links =
        [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (4, 5), (5, 6), (6, 0), (5, 7), (2, 8), (2, 8)];
    let plan = plan(&network(9, links.map(|(one, other)| (one, other, 1))));
    assert_eq!(coverage(&plan), ["10 of 10 (100%)", "4 of 4 (100%)"]);
    assert_eq!(Share { covered: 1999, total: 2000 }.to_string(), "1999 of 2000 (99.9%)");
}

#[test]
fn no_tunnel_ends_at_an_excluded_router() {
    let excluding = |names: &[usize]| {
        let exclude = |text: String, it| {
            text.replace(
                &format!("name = \"r{it}\"\n"),
                &format!("name = \"r{it}\"\ntunnel-end = false\n"),
            )
        };
        plan(&names.iter().fold(ring(8), exclude))
    };
    let plan = excluding(&[4]);
    assert!(plan.files.iter().all(|it| it.text.contains("excluded-tunnel-ends = \"5\"")));
    assert!(plan.files.iter().all(|it| !it.text.contains("{ bfr-id = 5")));
    assert_eq!(coverage(&plan)[0], "8 of 8 (100%)");

    let plan = excluding(&[0, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!((coverage(&plan)[0].as_str(), plan.mtu), ("0 of 8 (0.0%)", 1600));
    assert!(plan.unprotected[0].ends_with("two tunnels do not get past the failure"));
}

#[test]
fn an_mtu_that_is_too_small_for_the_tunnels_draws_a_warning() {
    let warnings = |mtu| plan(&format!("mtu = {mtu}\n{}", ring(8))).warnings.to_string();
    assert!(warnings(1587).contains("write `mtu = 1588` or more"));
    assert_eq!(warnings(1588), "");
}

#[test]
fn verify_finds_a_repair_that_does_not_work() {
    for (new, kind, text) in [
        ("bfr-id = 8", FaultKind::Loop, "circles"),
        ("bfr-id = 9", FaultKind::BlackHole, "a tunnel to BFR-id 9, which no router has"),
        ("bfr-id = 6, bift-id-base = 999", FaultKind::MismatchedBiftId, "to r5 as mpls 999"),
    ] {
        let mut plan = plan(&ring(8));
        let file = &mut plan.files[0].text;
        *file = file.replacen("\ntunnel = { bfr-id = 6", &format!("\ntunnel = {{ {new}"), 1);
        let faults = verify(&plan).faults;
        let is_found = |it: &bierd_planner::Fault| it.kind == kind && it.text.contains(text);
        assert!(faults.iter().any(is_found), "{faults:#?}");
    }
}

/// The planned routers, wired without `verify`'s help.
struct Wired {
    routers: Vec<Router>,
    /// For each router and port: the link, the router at its far end, and the port there.
    wires: HashMap<(usize, usize), (usize, usize, usize)>,
}

impl Wired {
    fn new(plan: &Plan, links: &[(usize, usize, u64)]) -> Self {
        let router = |file: &bierd_planner::PlannedFile| {
            let loaded = bierd_config::parse(&Source::new(&file.name, &file.text)).unwrap();
            let (repairs, ports) = (&loaded.control().repairs, simulated_ports(&loaded.config));
            Router::with_tables(Tables::with_repairs(loaded.config.clone(), repairs, &ports))
        };
        let (routers, mut wires) = (Vec::from_iter(plan.files.iter().map(router)), HashMap::new());
        for (link, (&(one, other, _), ends)) in links.iter().zip(&plan.links).enumerate() {
            let [near, far] = [(one, &ends[0]), (other, &ends[1])].map(|(router, end)| {
                let mut interfaces = routers[router].config().interfaces.iter();
                (router, interfaces.find(|it| it.name == end.name).unwrap().port)
            });
            wires.extend([(near, (link, far.0, far.1)), (far, (link, near.0, near.1))]);
        }
        Self { routers, wires }
    }

    fn cut(&mut self, is_cut: impl Fn(usize) -> bool) {
        for (index, router) in self.routers.iter_mut().enumerate() {
            let (config, mut states) = (router.config(), LinkStates::all_up(router.config()));
            for (link, state) in config.links.iter().zip(&mut states.links) {
                if is_cut(self.wires[&(index, config.interfaces[link.interface].port)].0) {
                    state.standing = OperState::Down;
                }
            }
            router.set_link_states(&states);
        }
    }

    /// How many copies of a packet for all routers each one gets.
    fn flood(&self, from: usize, bfr_ids: &[u16], entropy: u32) -> BTreeMap<usize, usize> {
        let ids: bierd_config::IdSet = bfr_ids.iter().copied().collect();
        let header = Header::default().with_ttl(64).with_proto(4).with_entropy(entropy);
        let packets = BierPacket::to_bfr_ids(0, Bsl::B64, &ids, header, &[0; 40]);
        let mut due = Vec::from_iter(packets.map(|it| (from, self.routers[from].inject(&it))));
        let mut copies = BTreeMap::new();
        while let Some((router, outcome)) = due.pop() {
            let count = |step| outcome.steps.iter().filter(|it| **it == step).count();
            *copies.entry(router).or_default() +=
                count(bier::trace::Step::Delivered) - count(bier::trace::Step::Decapsulated);
            for (port, frame) in &outcome.sent {
                let (_, next, port) = self.wires[&(router, *port)];
                due.push((next, self.routers[next].receive(port, frame)));
            }
        }
        copies
    }
}

/// Whether the links that are not cut join `from` to each router.
fn reachable(
    links: &[(usize, usize, u64)],
    from: usize,
    is_cut: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let (mut reached, mut next) = (vec![from], 0);
    while let Some(&router) = reached.get(next) {
        for (_, &(one, other, _)) in links.iter().enumerate().filter(|(link, _)| !is_cut(*link)) {
            let far = [(one, other), (other, one)].into_iter().find(|it| it.0 == router);
            reached.extend(far.map(|it| it.1).filter(|far| !reached.contains(far)));
        }
        next += 1;
    }
    reached
}

#[test]
fn after_any_single_failure_each_protected_receiver_gets_one_copy() {
    let mut nested = 0;
    for seed in 0..18 {
        let rng = &mut Rng::with_seed(seed);
        let (routers, widest) = (rng.usize(5..13), [1, 3, 20][seed as usize / 6]);
        let mut links = Vec::new();
        for index in 1..routers + rng.usize(1..4) {
            let one = if index < routers { index } else { rng.usize(1..routers) };
            let other = if index < routers && rng.u8(..5) > 0 { one - 1 } else { rng.usize(..one) };
            links.push((one, other, rng.u64(1..=widest).pow(3)));
        }
        // The BFR-ids span three sets, so that a tunnel's set is seldom its copy's.
        let ids = rng.choose_multiple(1..=192_u16, routers);
        let numbered =
            ids.iter().enumerate().fold(network(routers, links.clone()), |text, (it, id)| {
                text.replace(
                    &format!("name = \"r{it}\"\n"),
                    &format!("name = \"r{it}\"\nbfr-id = {id}\n"),
                )
            });
        let encapsulation = ["mpls", "ethernet", "ipv6"][seed as usize % 3];
        let plan = plan(&format!("bsl = 64\nencapsulation-type = '{encapsulation}'\n{numbered}"));
        let is_nested = |line: &&str| line.starts_with("inner-") && !line.contains("optional");
        nested += plan.files.iter().flat_map(|it| it.text.lines()).filter(is_nested).count();
        let (mut wired, mut domain) = (Wired::new(&plan, &links), Domain::of(&plan).unwrap());
        let verdict = bierd_planner::verify(&mut domain, &|| {});
        assert!(verdict.faults.is_empty(), "seed {seed}: {:#?}", verdict.faults);

        for failure in 0..links.len() + routers {
            let down = failure.checked_sub(links.len());
            let is_cut = |link: usize| match down {
                Some(router) => links[link].0 == router || links[link].1 == router,
                None => link == failure,
            };
            let is_protected = match down {
                Some(router) => {
                    let failure = domain.failure(&format!("r{router}"), None).unwrap();
                    verdict.gaps.iter().all(|gap| gap.failure != failure)
                }
                None => {
                    let (one, other, _) = links[failure];
                    let names = [format!("r{one} → r{other}:"), format!("r{other} → r{one}:")];
                    let mut beyond_reach =
                        plan.unprotected.iter().filter(|it| it.contains("tunnels"));
                    !beyond_reach.any(|line| names.iter().any(|name| line.starts_with(name)))
                }
            };
            assert!(is_protected || widest > 1 || down.is_some(), "seed {seed}: link {failure}");
            wired.cut(is_cut);
            for from in (0..routers).filter(|&it| Some(it) != down) {
                let copies = wired.flood(from, &ids, rng.u32(..1 << 20));
                let context = format!("seed {seed}, failure {failure}, from {from}: {copies:?}");
                assert!(copies.values().all(|&count| count <= 1), "{context}");
                let got_one = |router: &usize| copies.get(router) == Some(&1);
                assert!(
                    !is_protected || reachable(&links, from, is_cut).iter().all(got_one),
                    "{context}"
                );
            }
        }
    }
    assert!(nested > 0);
}
