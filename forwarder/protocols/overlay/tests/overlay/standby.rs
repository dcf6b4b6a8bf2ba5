//! Several head-ends for one flow.

use bierd_overlay::{Event, FlowState};

use crate::lab::*;

const COLD: (&str, u64) = ("standby = 'cold'", 1000);
const HOT: (&str, u64) = ("standby = 'hot'", 50);

fn watching(standby: &str, ingress: &[u16], sending: &[u16]) -> Lab {
    let mut lab = Lab::new(&channel("232.0.0.0/8", ingress, standby));
    lab.sending = sending.into();
    lab.want("lan", news(), true);
    lab
}

/// Runs with these head-ends sending. Returns the senders that were delivered in turn, and the
/// longest time without a packet. No packet may be delivered twice.
fn play(lab: &mut Lab, sending: &[u16], time: u64) -> (Vec<u16>, u64) {
    let start = lab.now;
    lab.sending = sending.into();
    lab.delivered.clear();
    lab.run(time);
    let (times, mut senders): (Vec<_>, Vec<_>) = lab.delivered.iter().copied().unzip();
    assert!(!gaps(&times).contains(&0), "a duplicate");
    senders.dedup();
    (senders, gaps(&[&[start], &times[..], &[lab.now]].concat()).into_iter().max().unwrap())
}

fn switchovers(lab: &Lab) -> u64 {
    lab.routers[&EGRESS].overlay.totals().switchovers
}

#[test]
fn a_cold_standby_takes_over_hands_back_and_can_take_over_again() {
    let mut lab = watching(COLD.0, &[1, 2], &[]);
    for round in 1..=2 {
        assert_eq!((play(&mut lab, &[2, 1], 20_000), lab.joined()), ((vec![1], 10), vec![1]));
        assert_eq!(play(&mut lab, &[2], 20_000), (vec![2], 1010));
        assert_eq!(play(&mut lab, &[2, 1], 4900), (vec![2], 10));
        assert_eq!((play(&mut lab, &[2, 1], 2200), lab.joined()), ((vec![2, 1], 10), vec![1]));
        assert_eq!(switchovers(&lab), 2 * round);
    }
}

#[test]
fn a_hot_standby_takes_over_within_its_silence_and_ten_milliseconds() {
    for offset in (0..60).step_by(10) {
        let mut lab = watching(HOT.0, &[1, 2, 3], &[]);
        assert_eq!(play(&mut lab, &[3, 2, 1], 1000 + offset), (vec![1], 10));
        assert_eq!(lab.joined(), [1, 2]);
        assert_eq!(play(&mut lab, &[2, 3], 1000), (vec![2], 60));
        assert_eq!(lab.joined(), [1, 2, 3]);
    }
}

#[test]
fn a_third_replaces_a_dead_standby_until_that_is_back() {
    let mut lab = watching(HOT.0, &[1, 2, 3], &[]);
    assert_eq!((play(&mut lab, &[1, 3], 1000), lab.joined()), ((vec![1], 10), vec![1, 2, 3]));
    assert_eq!((play(&mut lab, &[1, 2, 3], 6000), lab.joined()), ((vec![1], 10), vec![1, 2]));
    assert_eq!(switchovers(&lab), 0);
}

#[test]
fn the_preferred_one_is_heard_beside_another_standby() {
    let mut lab = watching(HOT.0, &[1, 2, 3], &[]);
    assert_eq!(play(&mut lab, &[2, 3], 1000).0, [2]);
    assert_eq!((play(&mut lab, &[1, 2, 3], 6000), lab.joined()), ((vec![2, 1], 10), vec![1, 2]));
}

#[test]
fn nothing_flaps_while_all_are_silent_and_the_first_packet_back_is_delivered() {
    for (standby, _) in [COLD, HOT] {
        for back in 1..=3 {
            let mut lab = watching(standby, &[1, 2, 3], &[1, 2, 3]);
            lab.run(3000);
            play(&mut lab, &[], 300_000);
            assert_eq!(lab.routers[&EGRESS].events, [Event::Silent(news(), None)]);
            assert_eq!((switchovers(&lab), lab.status().selected.unwrap().bfr_id), (0, 1));
            assert!((1..=3).all(|id| lab.times(id, false).is_empty()));
            assert_eq!(play(&mut lab, &[back], 2000), (vec![back], 10));
        }
    }
}

#[test]
fn of_two_that_come_back_together_the_preferred_one_is_kept() {
    for (standby, silence) in [COLD, HOT] {
        let mut lab = watching(standby, &[1, 2], &[]);
        lab.run(5000);
        play(&mut lab, &[2, 1], silence + 10);
        assert_eq!((play(&mut lab, &[2, 1], 3000), switchovers(&lab)), ((vec![1], 10), 0));
    }
}

#[test]
fn a_head_end_that_keeps_failing_is_not_returned_to() {
    for (standby, silence) in [COLD, HOT] {
        let mut lab = watching(standby, &[1, 2], &[1, 2]);
        lab.run(3000);
        let mut outages = 0;
        for _ in 0..8 {
            outages += u32::from(play(&mut lab, &[2], silence + 100).1 > 10);
            play(&mut lab, &[1, 2], 3000);
        }
        assert!(outages <= 2 && switchovers(&lab) == 1, "{outages}");
    }
}

#[test]
fn a_new_flow_passes_a_dead_head_end_within_its_silence() {
    for (standby, silence) in [COLD, HOT] {
        let (senders, gap) = play(&mut watching(standby, &[1, 2], &[]), &[2], 3000);
        assert_eq!((senders, gap), (vec![2], silence + 10));
    }
}

#[test]
fn an_unreachable_ingress_is_left_at_once_and_returned_to_without_a_gap() {
    for (standby, _) in [COLD, HOT] {
        let mut lab = watching(standby, &[1, 2], &[1, 2]);
        lab.run(3000);
        lab.reroute(|routes| _ = routes.unreachable.insert(1));
        assert_eq!(play(&mut lab, &[1, 2], 3000), (vec![2], 10));
        lab.reroute(|routes| routes.unreachable.clear());
        assert_eq!(play(&mut lab, &[1, 2], 8000), (vec![2, 1], 10));
    }
}

#[test]
fn a_hot_standby_that_restarts_is_asked_again() {
    let mut lab = watching(HOT.0, &[1, 2], &[1, 2]);
    lab.run(3000);
    lab.restart(2);
    assert_eq!((play(&mut lab, &[1, 2], 5000), lab.joined()), ((vec![1], 10), vec![1, 2]));
}

#[test]
fn a_slow_flow_keeps_its_joins() {
    let mut lab = watching(COLD.0, &[1, 2], &[]);
    for _ in 0..20 {
        lab.run(1490);
        assert_eq!(play(&mut lab, &[1, 2], 10).0, [1]);
        lab.sending.clear();
    }
    assert!(lab.times(2, false).is_empty() && switchovers(&lab) == 0);
}

#[test]
fn our_own_stall_is_no_silence() {
    for (standby, _) in [COLD, HOT] {
        let mut lab = watching(standby, &[1, 2], &[2, 1]);
        lab.run(3000);
        let joined = lab.joined();
        lab.stall(5000);
        assert_eq!(play(&mut lab, &[2, 1], 1000), (vec![1], 10));
        // The workers stand still too, and run only after the protocols.
        lab.now += 5005;
        assert_eq!(play(&mut lab, &[2, 1], 1000), (vec![1], 10));
        assert_eq!((lab.joined(), lab.status().state), (joined, FlowState::Receiving));
        assert_eq!(lab.routers[&EGRESS].events, []);
    }
}

#[test]
fn a_router_that_is_not_asked_is_never_delivered() {
    let mut lab = watching(COLD.0, &[1, 2], &[]);
    lab.run(5000);
    let upstream = &lab.routers[&EGRESS].members[&news()].upstream;
    let admit = |bfir_id| upstream.admit(bier::Heard { bfir_id, at: lab.now });
    assert_eq!([0, 3, 2, 1, 2].map(admit), [false, false, true, false, true]);
}
