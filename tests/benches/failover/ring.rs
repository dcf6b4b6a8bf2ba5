//! Outages in a lab ring of eight. The flow goes from `r1` by `r2` to `r3`.

use std::thread::sleep;
use std::time::Duration;

use crate::support::ring::Ring;
use crate::support::stream::{Fate, duplicates};
use crate::{losses, outage};

const ROUNDS: usize = 5;
const RATE: u32 = 2000;
/// Longer than a repair is held, and than the SPF back-off takes to become quiet again.
const SETTLE: Duration = Duration::from_millis(3500);
/// For all that an event loses, through any convergence.
const TARGET: Duration = Duration::from_millis(50);

struct Event {
    name: &'static str,
    cause: fn(&Ring),
    /// For the first gap in the stream, which the repair ends.
    target: Duration,
}

const EVENTS: [Event; 8] = [
    Event { target: Duration::from_millis(5), ..event("r2-r3 is cut", |it| it.cut(2, true)) },
    event("it returns", |it| it.cut(2, false)),
    event("it falls silent", |it| it.silence(2, true)),
    event("it returns", |it| it.silence(2, false)),
    event("it is drained", |it| at_both_ends(it, "drain")),
    event("it is undrained", |it| at_both_ends(it, "undrain")),
    event("r2 is drained", |it| _ = it.ask(2, &["drain", "--all"]).succeeds()),
    event("r2 is undrained", |it| _ = it.ask(2, &["undrain", "--all"]).succeeds()),
];

const fn event(name: &'static str, cause: fn(&Ring)) -> Event {
    Event { name, cause, target: TARGET }
}

fn at_both_ends(ring: &Ring, command: &str) {
    ring.ask(2, &[command, "to-r3"]).succeeds();
    ring.ask(3, &[command, "to-r2"]).succeeds();
}

/// True if each event meets its targets for the medians, with no duplicate.
pub fn measure(underlay: &str) -> bool {
    let ring = Ring::start(8, underlay, (10, 3));
    let streams = ring.stream(3, RATE);
    let watch = |event: &Event| {
        let first = streams.position();
        (event.cause)(&ring);
        sleep(SETTLE);
        first..streams.position()
    };
    sleep(SETTLE);
    let rounds = [(); ROUNDS].map(|()| EVENTS.each_ref().map(watch));
    streams.wait_for_arrivals(&[0]);

    println!("\nring of eight, {underlay}: {ROUNDS} rounds, {RATE} packets/s, BFD 10 ms x 3");
    println!("{:<18}{:>21}{:>21}", "ms", "first gap", "lost in all");
    println!("{:<18}{}{:>12}", "", " median  worst target".repeat(2), "duplicates");
    let misses = |&(index, event): &(usize, &Event)| {
        let fates = rounds.each_ref().map(|round| streams.fates(0, round[index].clone()));
        let surplus = duplicates(&fates.concat());
        let mut is_missed = surplus > 0;
        print!("{:<18}", event.name);
        for (of, target) in [(first_gap as fn(&[Fate]) -> _, event.target), (outage, TARGET)] {
            let mut times = fates.each_ref().map(|fates| of(fates));
            times.sort();
            for time in [times[ROUNDS / 2], times[ROUNDS - 1], target] {
                print!("{:>7.1}", time.as_secs_f64() * 1e3);
            }
            is_missed |= times[ROUNDS / 2] >= target;
        }
        println!("{surplus:>12}");
        is_missed
    };
    EVENTS.iter().enumerate().filter(misses).count() == 0
}

/// The time from sending the first packet that was lost to sending the next that arrived.
fn first_gap(fates: &[Fate]) -> Duration {
    let mut rest = fates.iter().zip(losses(fates)).skip_while(|&(_, is_lost)| !is_lost);
    let Some((first, _)) = rest.next() else { return Duration::ZERO };
    let next = rest.find(|&(_, is_lost)| !is_lost).map_or(&fates[fates.len() - 1], |(it, _)| it);
    next.sent - first.sent
}
