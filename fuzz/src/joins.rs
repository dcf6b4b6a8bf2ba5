//! PIM inside BIER at an ingress router, between delays and reloads, and as far as the RIB.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use bier::BierPacket;
use bier::wire::ip::{Family, Ip};
use bier::wire::{Header, checksum};
use bierd_config::{Bsl, IdSet, IngressRouter, Loaded, SourceGroup};
use bierd_overlay::wire::{JoinPrune, Writer};
use bierd_overlay::{Overlay, Underlay};
use bierd_rib::{Change, JoinId, Protocol, Rib};

const PIM: u8 = 103;
const OUR_PREFIX: [u8; 4] = [198, 51, 100, 1];
const ROUTER: &str = "
    interface = [{ name = 'core', device = 'core' }, { name = 'lan', device = 'lan', role = 'edge' }]
    [[bier.sub-domain]]
    sub-domain-id = 0
    address-family = 'ipv4'
    bfr-prefix = '198.51.100.1/32'
    bfr-id = 1
    bsl = 64
    encapsulation = [{ bsl = 64, max-si = 1, in-bift-id.in-bift-id-base = 1000 }]
";

/// Two files, with joined rules for other groups.
static FILES: LazyLock<[Loaded; 2]> = LazyLock::new(|| {
    let rule = |group| {
        format!(
            "[[overlay.ingress]]\ninterface = 'lan'\ngroup = '{group}'\nsub-domain-id = 0\n\
             joined = true\nreport = true\n"
        )
    };
    [["224.0.0.0/4", "ff00::/8"], ["232.0.0.0/8", "ff3e::/16"]]
        .map(|groups| crate::load(&format!("{ROUTER}{}", groups.map(rule).concat())))
});

struct NoRoutes;

impl Underlay for NoRoutes {
    fn is_reachable(&self, _: u8, _: u16) -> bool {
        false
    }

    fn ingress_for(&self, _: u8, _: IpAddr) -> Vec<IngressRouter> {
        Vec::new()
    }
}

/// An input is a list of steps. Each has a delay in seconds (255: a reload), a BFIR-id of 2 bytes,
/// a length, and an IP packet, whose checksums are mended. Returns the most joins that were held.
pub fn check(mut input: &[u8]) -> usize {
    let (mut now, mut file, mut most) = (Instant::now(), 0, 0);
    let (mut overlay, mut rib) = (Overlay::new(now, 1), Rib::from(FILES[0].config.clone()));
    let mut told = BTreeMap::new();
    overlay.configure(&FILES[0].config, FILES[0].control(), now);
    while let [delay, high, low, len, rest @ ..] = input {
        let (payload, rest) = rest.split_at(rest.len().min((*len).into()));
        input = rest;
        if *delay == u8::MAX {
            file ^= 1;
            overlay.configure(&FILES[file].config, FILES[file].control(), now);
        }
        now += Duration::from_secs((*delay % u8::MAX).into());
        let is_due = |overlay: &Overlay| overlay.next_deadline().is_some_and(|due| due <= now);
        for ticks in 0.. {
            assert!(ticks < 1000, "a timer stays due");
            overlay.tick(now, &NoRoutes);
            if !is_due(&overlay) {
                break;
            }
        }
        let mut changes = overlay.take_changes();
        let packet = in_bier(u16::from_be_bytes([*high, *low]), payload);
        let is_ignored = overlay.receive(&packet, now).is_err();
        let of_packet = overlay.take_changes();
        assert!(!is_ignored || of_packet.is_empty(), "an ignored message has changed a flow");
        changes.extend(of_packet);
        for change in changes {
            let Change::Joins(id, bfr_ids) = change.clone() else { panic!("{change:?}") };
            rib.apply(Protocol::Overlay, vec![change]).unwrap();
            told.insert(id, bfr_ids);
        }
        told.retain(|_, bfr_ids| !bfr_ids.is_empty());
        let held = overlay.ingress_flows(None, now).map(|it| {
            let id = JoinId { sub_domain: it.sub_domain, flow: it.flow };
            (id, it.receivers.iter().map(|it| it.bfr_id).collect())
        });
        assert_eq!(BTreeMap::from_iter(held), told);
        assert_eq!(overlay.totals().joins, told.values().map(IdSet::len).sum::<usize>());
        most = most.max(overlay.totals().joins);
        if let Ok(message) = JoinPrune::parse(packet.header.proto(), &packet.payload) {
            message.entries.iter().for_each(|&entry| check_writing(&message, entry));
        }
    }
    most
}

/// What was read can be written, and read again.
fn check_writing(message: &JoinPrune, entry: (SourceGroup, bool)) {
    let writer = Writer::new(None, message.upstream_neighbor, message.holdtime, entry);
    let again = JoinPrune::parse(writer.proto(), &writer.finish()).unwrap();
    assert_eq!((again.entries, again.holdtime), (vec![entry], message.holdtime));
}

fn in_bier(bfir_id: u16, payload: &[u8]) -> BierPacket {
    let (family, mut payload) = (Family::of(payload).unwrap_or(Family::V4), payload.to_vec());
    if let Some(ip) = Ip::read(family, &payload).filter(|ip| ip.fits(&payload)) {
        let (header, pim) = payload[..ip.len].split_at_mut(ip.header_len);
        let mut sum = ip.pseudo_header_sum(PIM, pim.len());
        if family == Family::V4 {
            checksum::seal_ipv4(header);
            sum = 0;
        }
        if pim.len() >= 4 {
            pim[2..4].fill(0);
            let checksum = !checksum::fold(sum + checksum::sum(pim));
            pim[2..4].copy_from_slice(&checksum.to_be_bytes());
        }
    }
    let header = Header::default().with_proto(family.proto()).with_bfir_id(bfir_id);
    BierPacket::to_bfr_ids(0, Bsl::B64, &IdSet::from_iter([1]), header, &payload).next().unwrap()
}

/// For each kind of flow: joins from two routers, a prune, a reload, and an expiry.
pub fn seeds() -> Vec<Vec<u8>> {
    let flows = [
        ("203.0.113.9", "232.1.1.1"),
        ("*", "239.1.1.1"),
        ("2001:db8::9", "ff3e::1"),
        ("*", "ff0e::1"),
    ];
    let seed = |(source, group): (&str, &str)| {
        let flow = SourceGroup { source: source.parse().ok(), group: group.parse().unwrap() };
        let step = |(delay, bfr_id, is_join)| {
            let packet = Writer::new(None, OUR_PREFIX.into(), 210, (flow, is_join)).finish();
            [vec![delay, 0, bfr_id, packet.len() as u8], packet].concat()
        };
        [(0, 2, true), (1, 70, true), (1, 2, false), (255, 3, false), (250, 3, false)]
            .map(step)
            .concat()
    };
    flows.map(seed).into()
}

#[test]
fn the_seeds_reach_the_rib() {
    assert_eq!(Vec::from_iter(seeds().iter().map(|seed| check(seed))), [2; 4]);
}
