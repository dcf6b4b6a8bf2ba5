//! Every copy is sent or counted, and every buffer comes back, on the real DPDK.

#![cfg(test)]

use std::sync::LazyLock;

use bier::counters::DropReason;
use bier::{Adjacencies, LinkStates, PuntReason, Tables, View};
use bierd_burst::{Queues, TxContext};
use bierd_config::{PortIndex, Source};
use dpdk::{Batch, Eal, Mbuf, MbufCache, Packet, Pool};

const NEIGHBORS: usize = 100;
const HEAD: usize = 14 + 12 + 16;

static EAL: LazyLock<Eal> = LazyLock::new(|| {
    let arguments = "--no-huge --no-pci --no-shconf --no-telemetry -m 256";
    let arguments: Vec<_> = arguments.split(' ').map(String::from).collect();
    Eal::start(&arguments, |line| eprintln!("{line}")).unwrap()
});

/// One port, with a neighbour for each BFR-id.
fn tables(replication: &str) -> Tables {
    let head = "name = 'lan'\ndevice = 'net_null0'\nmac = '02:00:00:00:00:00'\n\
                address = ['10.0.0.254/24']\n\
                [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nbsl = 128\n\
                [[bier.sub-domain.encapsulation]]\nbsl = 128\nencapsulation-type = 'mpls'\n\
                max-si = 0\nin-bift-id.in-bift-id-base = 16\n";
    let neighbor = |id| {
        format!(
            "[[neighbor]]\naddress = '10.0.0.{id}'\ninterface = 'lan'\nmac = '02:00:00:00:01:{id:02x}'\n\
             [[bier.sub-domain.route]]\nbfr-nbr = '10.0.0.{id}'\nbfr-ids = [{id}]\n\
             encapsulation-type = 'mpls'\nout-bift-id-base = 16\n"
        )
    };
    let text = format!("[[interface]]\nreplication = '{replication}'\n{head}")
        + &String::from_iter((1..=NEIGHBORS).map(neighbor));
    let config = bierd_config::parse(&Source::new("test.toml", &text)).unwrap().config;
    let ports = bier::simulator::simulated_ports(&config);
    Tables::compile(config, &ports)
}

/// For the first `fan_out` BFR-ids.
fn frame(fan_out: usize, payload_len: usize) -> Vec<u8> {
    let ethernet = [2, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 9, 0x88, 0x47];
    let header = [0, 1, 1, 64, 0x50, 0x20, 0, 0, 0, 4, 0, 1];
    let bits = ((1u128 << fan_out) - 1).to_be_bytes();
    let payload = (0..payload_len).map(|at| at as u8);
    ethernet.into_iter().chain(header).chain(bits).chain(payload).collect()
}

/// A transmit queue that never empties.
struct Queue {
    room: usize,
    packets: Vec<Packet>,
}

impl Queues for Queue {
    fn send(&mut self, _: PortIndex, batch: &mut Batch) {
        let room = self.room - self.packets.len();
        self.packets.extend(std::iter::from_fn(|| batch.pop()).take(room));
    }

    fn punt(&mut self, _: PortIndex, _: PuntReason, frame: Mbuf) -> Result<(), Mbuf> {
        Err(frame)
    }
}

/// Forwards three such frames, and returns the copies that were sent, unmade and refused.
fn forward(tables: &Tables, pool: Pool, room: usize, frame: &[u8]) -> [u64; 3] {
    let adjacencies = &Adjacencies::resolve(tables, &LinkStates::all_up(tables.config()));
    let counters = &tables.new_counters();
    let (mut cache, mut burst) = (MbufCache::new(pool), Batch::default());
    (0..3).for_each(|_| burst.push(cache.copy(frame).unwrap().into()).unwrap());
    drop(cache);

    let (mut tx, mut queue) = (TxContext::new(pool, 1), Queue { room, packets: Vec::new() });
    tx.forward(&View { tables, adjacencies, counters, notes: () }, 0, &mut burst, &mut queue);
    tx.flush(counters, &mut queue);
    let mut frame = frame.to_vec();
    frame.resize(frame.len().max(60), 0);
    for packet in &queue.packets {
        let copy = Vec::from_iter(packet.segments()).concat();
        let neighbor_bit = (1u128 << (copy[5] - 1)).to_be_bytes();
        assert_eq!((packet.size(), &copy[HEAD - 16..HEAD]), (frame.len(), &neighbor_bit[..]));
        assert_eq!(copy[HEAD..], frame[HEAD..]);
    }
    let sent = queue.packets.len() as u64;
    let counted = tables.counter_slots().iter().map(|(slot, key)| (key, counters.get(slot)));
    let counted = counted.filter(|(key, _)| matches!(key, bier::counters::CounterKey::TxBytes(..)));
    assert_eq!(counted.map(|(_, bytes)| bytes).sum::<u64>(), sent * frame.len() as u64);
    drop((tx, queue));
    assert_eq!(pool.in_use(), 0);
    [sent, counters.drops(DropReason::NoBuffer), counters.drops(DropReason::TxFull)]
}

fn pool(buffers: u32) -> Pool {
    Pool::new(*EAL, buffers, 2048, None).unwrap()
}

#[test]
fn each_fan_out_and_each_length_of_payload_leaves_whole() {
    let pool = pool(500);
    let fan_outs = [1, 2, 31, 32, 33, 47, 48, 49, 50, 64, 65, NEIGHBORS];
    let by_fan_out =
        fan_outs.into_iter().flat_map(|fan_out| [8, 70, 1400].map(|len| (fan_out, len)));
    let edges = [0, 15, 16, 31, 32, 63, 64, 95, 96, 159, 160, 255, 256];
    for (fan_out, len) in by_fan_out.chain(edges.map(|len| (3, len))) {
        assert_eq!(
            forward(&tables("auto"), pool, usize::MAX, &frame(fan_out, len)),
            [3 * fan_out as u64, 0, 0]
        );
    }
    for len in 0..=40 {
        assert_eq!(forward(&tables("share"), pool, usize::MAX, &frame(3, len)), [9, 0, 0]);
    }
}

#[test]
fn each_copy_that_the_pool_has_no_buffer_for_is_counted() {
    for (buffers, len) in
        [3, 4, 50].into_iter().flat_map(|buffers| [8, 70, 1400].map(|len| (buffers, len)))
    {
        let [sent, unmade, refused] =
            forward(&tables("auto"), pool(buffers), usize::MAX, &frame(NEIGHBORS, len));
        assert!(sent >= u64::from(buffers) - 1, "{sent} copies from {buffers} buffers");
        assert_eq!((sent + unmade, refused), (3 * NEIGHBORS as u64, 0));
    }
}

#[test]
fn each_copy_that_a_port_refuses_is_counted() {
    let pool = pool(500);
    for len in [8, 70, 1400] {
        assert_eq!(
            forward(&tables("auto"), pool, 45, &frame(NEIGHBORS, len)),
            [45, 0, 3 * NEIGHBORS as u64 - 45]
        );
    }
}
