//! Compares the forwarder with the reference model, on random tables, failures and traffic.

use bier::LinkStates;
use bier::counters::{CounterKey, DropReason};
use bier::simulator::Router;
use bier::trace::Step;
use bierd_config::{Bsl, Config, PortIndex, Replication, VectorLimit};
use fastrand::Rng;

use crate::model::{self, Effects};
use crate::{random, toml};

const FRAMES: usize = 40;

/// The same router at each vector level and in each mode of replication, paired by the seed.
fn variants(config: &Config, seed: u64) -> Vec<Router> {
    let vectors = [VectorLimit::Auto, VectorLimit::Avx2, VectorLimit::Portable];
    let modes = [Replication::Auto, Replication::Copy, Replication::Share];
    let variant = |(vector, mode)| {
        let mut config = config.clone();
        config.dataplane.vector = vector;
        config.ports.iter_mut().for_each(|port| port.replication = mode);
        Router::new(config)
    };
    vectors
        .into_iter()
        .zip(modes.into_iter().cycle().skip(seed as usize % 3))
        .map(variant)
        .collect()
}

/// Checks that every variant gives the frame a result that the model allows, and returns its steps.
fn compare(
    routers: &[Router],
    link_states: &LinkStates,
    port: PortIndex,
    frame: &[u8],
) -> Result<Vec<Step>, String> {
    let outcome = routers[0].receive(port, frame);
    let effects = Effects::of(&outcome);
    if routers[1..].iter().any(|router| Effects::of(&router.receive(port, frame)) != effects) {
        return Err("the vector levels or the replication modes differ".into());
    }
    let entropy = outcome.steps.iter().find_map(|step| match step {
        Step::Lookup { header, .. } => Some(header.entropy()),
        _ => None,
    });
    let possible_effects = || {
        model::possible_effects(
            (routers[0].config(), link_states),
            (port, frame),
            entropy.unwrap_or(0),
            &effects,
        )
    };
    if possible_effects().any(|allowed| allowed == effects) {
        return Ok(outcome.steps);
    }
    let nearest = possible_effects().min_by_key(|allowed| {
        (
            missing_frames(allowed, &effects).len() + missing_frames(&effects, allowed).len(),
            allowed.drops != effects.drops,
        )
    });
    let nearest = nearest.unwrap();
    Err(format!(
        "frame on port {port}: {}\nsteps: {:?}\ncore: {:?} {:#?}\nmodel: {:?} {:#?}",
        hex(frame),
        outcome.steps,
        effects.drops,
        missing_frames(&effects, &nearest),
        nearest.drops,
        missing_frames(&nearest, &effects),
    ))
}

/// The frames in one result that the other lacks.
fn missing_frames(effects: &Effects, other: &Effects) -> Vec<String> {
    let missing_frames = effects.sent.iter().filter(|frame| !other.sent.contains(frame));
    missing_frames.map(|(port, frame)| format!("port {port}: {}", hex(frame))).collect()
}

fn hex(frame: &[u8]) -> String {
    let start: String = frame.iter().take(160).map(|byte| format!("{byte:02x}")).collect();
    format!("{start} ({} bytes)", frame.len())
}

fn assert_drops_were_counted(router: &Router, steps: &[Step]) {
    for (key, count) in router.counters() {
        if let CounterKey::Drops(reason) = *key {
            let noted = steps.iter().filter(|&step| *step == Step::Dropped(reason)).count();
            assert_eq!(count, noted as u64, "{reason:?}");
        }
    }
}

/// Guards against a generator that has stopped reaching part of the forwarder.
fn assert_all_was_reached(steps: &[Step]) {
    use DropReason::*;
    // These need the daemon's queues, IS-IS, or joins.
    let of_the_daemon = [
        TxFull,
        NoBuffer,
        RateLimited,
        WorkerFull,
        TxError,
        RxError,
        NoUnicastRoute,
        IsisRefused,
        StandbyIngress,
    ];
    for reason in DropReason::ALL.iter().filter(|reason| !of_the_daemon.contains(reason)) {
        assert!(steps.contains(&Step::Dropped(*reason)), "no frame was dropped for {reason:?}");
    }
    assert!(steps.iter().any(|step| matches!(step, Step::Imposed { .. })));
    assert!(steps.iter().any(|step| matches!(step, Step::Backup { .. })));
    assert!(steps.iter().any(|step| matches!(step, Step::Tunnelled { .. })));
    assert!(steps.iter().any(|step| matches!(step, Step::Decapsulated)));
    assert!(steps.iter().any(|step| matches!(step, Step::Egress { .. })));
}

/// The steps of all frames that one random router was given.
fn try_router(bsl: Bsl, seed: u64) -> Vec<Step> {
    let rng = &mut Rng::with_seed(seed);
    let text = random::router(rng, bsl.bits());
    let config = toml::load(&text);
    let (mut routers, mut steps) = (variants(&config, seed), Vec::new());
    for percent_down in [0, 25, 60] {
        let link_states = random::link_states(rng, &config, percent_down);
        routers.iter_mut().for_each(|router| router.set_link_states(&link_states));
        for _ in 0..FRAMES {
            let (port, frame) = random::frame(rng, &config);
            match compare(&routers, &link_states, port, &frame) {
                Ok(more) => steps.extend(more),
                Err(difference) => panic!("{text}\n{link_states:?}\nseed {seed}: {difference}"),
            }
        }
    }
    assert_drops_were_counted(&routers[0], &steps);
    steps
}

#[test]
fn the_core_agrees_with_the_model() {
    let routers = Bsl::ALL.into_iter().cycle().zip(0..63 * random::effort());
    assert_all_was_reached(&Vec::from_iter(routers.flat_map(|(bsl, seed)| try_router(bsl, seed))));
}
