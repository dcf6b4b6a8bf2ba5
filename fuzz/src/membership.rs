//! IGMP and MLD: the wants agree with the groups, the limits hold, and what we send is valid.
//!
//! An input is a series of events, each of four parts: the tenths of a second that pass, a byte for
//! what else happens, and a frame behind a byte for its length.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use bier::wire::ip::{Family, IPV4_HEADER, Ip};
use bier::wire::{checksum, ethernet};
use bierd_config::{
    Channel, Config, ControlConfig, IngressRouter, Mac, MembershipInterface, SourceGroup,
};
use bierd_membership::{Forwarding, Membership};

const LEAVE_CHECKSUMS: u8 = 1;
const CARRIER_DOWN: u8 = 2;
const CARRIER_UP: u8 = 3;
const PEERS_DOWN: u8 = 4;
const START_REPORTING: u8 = 5;
const STOP_REPORTING: u8 = 6;
const RELOAD: std::ops::Range<u8> = 7..11;

/// Router 2 is the one under test. Router 1 is its peer.
static CONFIGS: LazyLock<[Config; 2]> = LazyLock::new(|| {
    [1, 2].map(|id| {
        let address = format!("address = ['192.0.2.{id}/24', '2001:db8::{id}/64']");
        let head = "[[interface]]\nname = 'lan'\ndevice = 'net_null0'\nrole = 'edge'\n";
        crate::load(&[head, &address].concat()).config
    })
});

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn peers() -> [IpAddr; 2] {
    ["192.0.2.1", "fe80::ff:fe00:1"].map(ip)
}

fn flows() -> [SourceGroup; 4] {
    [
        ("239.1.1.1", None),
        ("232.1.1.1", Some("203.0.113.9")),
        ("ff0e::1", None),
        ("ff3e::1", Some("2001:db8:1::9")),
    ]
    .map(|(group, source)| SourceGroup { group: ip(group), source: source.map(ip) })
}

/// Variant 0 is the plainest, 1 tracks hosts, 2 runs the older version, and 3 has little room.
fn configure(router: &mut Membership, id: u8, variant: u8, now: Instant) {
    let mut control = ControlConfig::default();
    for (protocol, newest) in [(&mut control.igmp, 3), (&mut control.mld, 2)] {
        let mut it = MembershipInterface::new(0, newest - u8::from(variant == 2));
        (it.explicit_tracking, it.immediate_leave) = (variant % 2 == 1, variant == 3);
        (it.max_groups, it.max_group_sources) = if variant == 3 { (1, 2) } else { (8, 16) };
        it.peers = peers().into();
        protocol.interfaces.push(it);
    }
    let channel = |group: &str| {
        let mut channel = Channel::new(group.parse().unwrap());
        channel.ingress.push(IngressRouter { bfr_id: 1, bfr_prefix: ip("198.51.100.1") });
        channel
    };
    control.channels = ["232.0.0.0/5", "ff00::/9"].map(channel).into_iter().collect();
    router.configure(&CONFIGS[usize::from(id) - 1], &control, &[Mac([2, 0, 0, 0, 0, id])], now);
}

fn start(id: u8, variant: u8, now: Instant) -> Membership {
    let mut router = Membership::new(id.into());
    configure(&mut router, id, variant, now);
    router
}

fn act(router: &mut Membership, action: u8, now: Instant) {
    match action {
        CARRIER_DOWN | CARRIER_UP => router.set_carrier(0, action == CARRIER_UP, now),
        PEERS_DOWN => peers().into_iter().for_each(|peer| router.set_peer_down(0, peer, now)),
        START_REPORTING | STOP_REPORTING => {
            flows().into_iter().for_each(|it| router.report(0, it, action == START_REPORTING, now));
        }
        _ if RELOAD.contains(&action) => configure(router, 2, action - RELOAD.start, now),
        _ => {}
    }
}

/// Plays the events to router 2, and returns what it wants in the end.
pub fn check(mut input: &[u8]) -> BTreeSet<SourceGroup> {
    let mut now = Instant::now();
    let (mut router, mut peer, mut wants) = (start(2, 0, now), start(1, 0, now), BTreeSet::new());
    while let Some((&[tenths, action, len], rest)) = input.split_first_chunk() {
        let mut frame = rest[..rest.len().min(len.into())].to_vec();
        input = &rest[frame.len()..];
        if action != LEAVE_CHECKSUMS {
            mend_checksums(&mut frame);
        }
        now += Duration::from_millis(100) * tenths.into();
        act(&mut router, action, now);
        let _ = router.receive(0, &frame, now);
        router.tick(now);
        assert!(router.next_deadline().is_none_or(|it| it > now), "a timer stays due");
        for frame in router.take_frames() {
            assert!((60..=1514).contains(&frame.bytes.len()));
            assert_eq!(peer.receive(0, &frame.bytes, now), Ok(()));
        }
        for (_, join, on) in router.take_wants() {
            assert!(if on { wants.insert(join) } else { wants.remove(&join) }, "{join} again");
        }
        assert_eq!(wants, forwarded(&router, now));
    }
    wants
}

/// The joins that the status says are forwarded.
fn forwarded(router: &Membership, now: Instant) -> BTreeSet<SourceGroup> {
    let mut joins = BTreeSet::new();
    for status in router.status(now) {
        let mut groups = Vec::from_iter(router.groups("lan", None, now));
        groups.retain(|it| it.group.is_ipv4() == status.address.is_ipv4());
        assert_eq!(groups.len(), status.groups);
        assert!(status.groups <= status.max_groups as usize);
        assert!(status.sources <= status.max_group_sources as usize);
        for it in groups.iter().filter(|_| status.forwarding == Forwarding::Active) {
            let group = it.group;
            joins.extend(it.joins.iter().map(|join| SourceGroup { group, source: join.source }));
        }
    }
    joins
}

/// Lets a mutation reach the code behind the checksums.
fn mend_checksums(frame: &mut [u8]) -> Option<()> {
    let packet = frame.get_mut(ethernet::HEADER..)?;
    let ip = Ip::read(Family::of(packet)?, packet).filter(|ip| ip.fits(packet))?;
    let (protocol, len) = ip.upper_layer(packet).map(|(protocol, body)| (protocol, body.len()))?;
    let mut sum = ip.pseudo_header_sum(protocol, len);
    if ip.family == Family::V4 {
        checksum::seal_ipv4(&mut packet[..ip.header_len.max(IPV4_HEADER)]);
        sum = 0;
    }
    let body = &mut packet[ip.len - len..ip.len];
    body.get_mut(2..4)?.fill(0);
    let sealed = !checksum::fold(sum + checksum::sum(body));
    body[2..4].copy_from_slice(&sealed.to_be_bytes());
    Some(())
}

/// What router 1 says in each version: queries of each kind, joins and leaves.
pub fn seeds() -> Vec<Vec<u8>> {
    let (now, mut seeds) = (Instant::now(), Vec::new());
    for variant in [0, 2] {
        let (mut peer, mut events) = (start(1, variant, now), Vec::new());
        let mut other = start(2, 0, now);
        for action in [START_REPORTING, STOP_REPORTING] {
            for router in [&mut peer, &mut other] {
                act(router, action, now);
                router.tick(now);
            }
            other.take_frames().for_each(|frame| peer.receive(0, &frame.bytes, now).unwrap());
            let frames = peer.take_frames().map(|frame| frame.bytes);
            events.extend(frames.map(|frame| [&[1, 0, frame.len() as u8], &*frame].concat()));
            seeds.push([events.concat(), vec![0, PEERS_DOWN, 0]].concat());
        }
        seeds.extend(events);
    }
    seeds.extend(
        (CARRIER_DOWN..RELOAD.end)
            .map(|it| [&seeds[0][..], &[255, it, 0]].concat())
            .collect::<Vec<_>>(),
    );
    seeds
}

#[test]
fn the_seeds_pass_and_the_first_joins_every_flow() {
    let wants = Vec::from_iter(seeds().iter().map(|seed| check(seed)));
    assert_eq!(wants[0], flows().into());
}
