//! The protocols thread on fake NICs: when it is held up, and when its frames or messages are.

#![cfg(test)]

use std::sync::{Arc, LazyLock, mpsc};
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bier::wire::Header;
use bier::{BierPacket, OperState, PuntReason, Tables};
use bierd_config::yang::Candidate;
use bierd_config::{Bsl, Config, Mac, Source};
use bierd_control::{HostIo, Links, Protocols, Router};
use bierd_dataplane::{
    ControlThread, Devices, Environment, Generation, PortSet, Shared, WiredPort,
};
use bierd_host::{BfdSessions, Frame, IpHost};
use bierd_ports::Context;
use bierd_ports::fake::{FakeNic, Model};

const WEST: usize = 0;
const EAST: usize = 1;
const SOUTH: usize = 2;
const PEER_MAC: Mac = Mac([2, 0, 0, 0, 1, 1]);

/// BFR-id 1 lies east, behind ARP and BFD, and has a backup to the south.
const ROUTER: &str = "
protection.hold-ms = 0
interface = [
    { name = 'west', device = '0000:00:00.0', mac = '02:00:00:00:00:00', address = ['10.0.0.1/24'] },
    { name = 'east', device = '0000:00:01.0', mac = '02:00:00:00:00:01', address = ['10.0.1.1/24'] },
    { name = 'south', device = '0000:00:02.0' },
]
neighbor = [
    { address = '10.0.1.2', interface = 'east', bfd = { interval-ms = 100, multiplier = 250 } },
    { address = '10.0.2.2', interface = 'south', mac = '02:00:00:00:01:02' },
]
[[bier.sub-domain]]
sub-domain-id = 0
address-family = 'ipv4'
bsl = 64
encapsulation = [{ bsl = 64, in-bift-id.in-bift-id-base = 16 }]
route = [
    { bfr-nbr = '10.0.1.2', bfr-ids = 1, out-bift-id-base = 16 },
    { bfr-nbr = '10.0.2.2', backup-bfr-ids = 1, out-bift-id-base = 16 },
]";

const PEER: &str = "
interface = [{ name = 'p', device = 'p', address = ['10.0.1.2/24'] }]
[[neighbor]]
address = '10.0.1.1'
interface = 'p'
mac = '02:00:00:00:00:01'
bfd = { interval-ms = 100, multiplier = 250 }";

static CONTEXT: LazyLock<Arc<Context>> =
    LazyLock::new(|| Environment::without_hardware(1500, 16_383).unwrap().context);

fn load(text: &str) -> Candidate {
    Candidate::parse(Source::new("test.toml", text)).unwrap()
}

#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(20));
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Takes what a NIC has sent, and says how many of the frames have this EtherType.
fn take_sent(nic: &FakeNic, ethertype: [u8; 2]) -> usize {
    nic.hardware().sent.drain(..).filter(|frame| frame[12..14] == ethertype).count()
}

#[test]
fn a_stall_stops_neither_bfd_nor_a_failover_and_the_watchdog_names_it() {
    let nics = [WEST, EAST, SOUTH].map(|_| FakeNic::new(Model::of("net_ice")));
    let theirs = nics.clone();
    let devices: Devices = Box::new(move |_, port| Ok(Box::new(theirs[port].clone())));
    let Candidate { datastore, config, .. } = load(ROUTER);
    let cpus = bierd_machine::cpus::for_workers(&[]).unwrap();
    let router = Router::start_on(&CONTEXT, devices, datastore, config, &cpus).unwrap();
    let east = || router.status().unwrap().links.link_states.links[0];
    let from_east = || Vec::from(std::mem::take(&mut nics[EAST].hardware().sent));
    let assert_leaves_by = |port: usize| {
        let packet =
            [0x88, 0x47, 0, 1, 1, 64, 0x50, 0x10, 0, 0, 0, 4, 0, 9, 0, 0, 0, 0, 0, 0, 0, 1];
        router.wait_for_workers();
        assert!(nics[WEST].arrive(&[&[2, 0, 0, 0, 0, 0], &[2; 6][..], &packet, &[7; 99]].concat()));
        wait_until(|| take_sent(&nics[port], [0x88, 0x47]) == 1);
    };

    // The neighbour's MAC address reaches the monitor, but the peer does not speak BFD yet.
    let (mut peer_host, mut peer_bfd) = (IpHost::new(1), BfdSessions::new(1));
    peer_host.configure(&load(PEER).config, &[PEER_MAC], Instant::now());
    peer_bfd.configure(&load(PEER).config, &[PEER_MAC], Instant::now());
    wait_until(|| {
        from_east().iter().for_each(|it| _ = peer_host.receive(0, it, Instant::now()));
        peer_host.take_frames().for_each(|frame| _ = nics[EAST].arrive(&frame.bytes));
        east().mac == Some(PEER_MAC)
    });
    assert_leaves_by(SOUTH);

    let ((stalled, has_stalled), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    router.run_on_protocols_thread(move || {
        stalled.send(()).unwrap();
        _ = released.recv();
    });
    has_stalled.recv().unwrap();
    let arp_request = [
        &[0xff; 6][..],
        &[2; 6],
        &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1],
        &[2; 6],
        &[10, 0, 0, 9, 0, 0, 0, 0, 0, 0, 10, 0, 0, 1],
        &[0; 18],
    ];
    (0..200).for_each(|_| assert!(nics[WEST].arrive(&arp_request.concat())));
    wait_until(|| {
        let punts = router.status().unwrap().punts[PuntReason::Other as usize];
        (punts.accepted, punts.policed) == (128, 72)
    });

    wait_until(|| {
        from_east().iter().for_each(|it| _ = peer_bfd.receive(0, it, Instant::now()));
        peer_bfd.tick(Instant::now());
        peer_bfd.take_frames().for_each(|frame| _ = nics[EAST].arrive(&frame.bytes));
        east().standing == OperState::Up
    });
    assert_leaves_by(EAST);
    peer_bfd.shut_down(Instant::now());
    peer_bfd.take_frames().for_each(|frame| assert!(nics[EAST].arrive(&frame.bytes)));
    wait_until(|| east().standing == OperState::Down);
    assert_leaves_by(SOUTH);

    let health = || {
        std::thread::sleep(Duration::from_millis(30));
        (router.sample_progress(), router.health().map_err(|stall| stall.to_string()))
    };
    wait_until(|| health() == (false, Err("the protocols thread has stalled".into())));

    let is_reply = |frame: &&Vec<u8>| frame[..6] == [2; 6];
    let replies = || nics[WEST].hardware().sent.iter().filter(is_reply).count();
    assert_eq!(replies(), 0);
    drop(release);
    wait_until(|| replies() == 128 && health() == (true, Ok(())));
}

fn generation(config: Config, ports: &[Arc<WiredPort>]) -> Arc<Generation> {
    let facts = Vec::from_iter(ports.iter().map(|it| it.port.facts()));
    Generation::first(Tables::compile(config, &facts), Arc::default(), ports, facts, 1)
}

/// The two threads' state, stepped by hand, on one port that no worker serves.
struct Stepped {
    links: Links,
    protocols: Protocols,
}

impl Stepped {
    /// `keys` holds the further keys of each neighbour.
    fn config(keys: &[&str]) -> Config {
        let mut text =
            "interface = [{ name = 'p', device = '0000:00:00.0', address = ['10.0.0.1/8'] }]\n"
                .to_owned();
        for (keys, number) in keys.iter().zip(0u16..) {
            let [high, low] = number.to_be_bytes();
            text +=
                &format!("[[neighbor]]\naddress = '10.1.{high}.{low}'\ninterface = 'p'\n{keys}\n");
        }
        load(&text).config
    }

    fn new(config: Config) -> Self {
        let devices: Devices = Box::new(|_, _| Ok(Box::new(FakeNic::new(Model::of("net_ice")))));
        let set = PortSet::open_all(&CONTEXT, &devices, &config, &Default::default(), 1).unwrap();
        let mut links = Links::new(generation(config, &set.ports), Arc::default());
        links.set_carrier(0, true, Instant::now());
        let shared = Shared::new(CONTEXT.eal, links.snapshot(), 1).unwrap();
        let mut stepped = Self { links, protocols: Protocols::new(&shared) };
        stepped.pass_news();
        stepped
    }

    fn pass_news(&mut self) {
        for news in self.links.take_link_events() {
            self.protocols.update(news, Instant::now());
        }
    }
}

#[test]
fn retries_do_not_pile_up_behind_a_port_that_sends_nothing() {
    let Stepped { links, mut protocols } = Stepped::new(Stepped::config(&[""; 600]));
    for seconds in 0..20 {
        let now = Instant::now() + Duration::from_secs(seconds);
        protocols.tick(now);
        protocols.poll(now);
    }
    let generation = links.generation();
    assert_eq!(generation.control_counters(ControlThread::Protocols).drops(DropReason::TxFull), 0);
    let ring = &generation.ports[0].wiring.host_queues.injected[ControlThread::Protocols as usize];
    let dequeue = || Some(ring.dequeue(&mut dpdk::Batch::default())).filter(|&count| count > 0);
    assert_eq!(std::iter::from_fn(dequeue).sum::<usize>(), 511);
}

#[test]
fn thousands_of_reports_and_joins_wait_for_room_and_a_hello_overtakes_them() {
    const COUNT: usize = 5000;
    let Stepped { mut links, .. } = Stepped::new(Stepped::config(&[]));
    let shared = Shared::new(CONTEXT.eal, links.snapshot(), 1).unwrap();
    let (generation, thread) = (links.generation(), ControlThread::Protocols);
    let mut io = HostIo::new(&shared, thread);
    let frame = |byte| Frame { interface: 0, bytes: vec![byte; 60] };
    let (bfr_ids, header) = ([1].into_iter().collect(), Header::read(&[0; 12]).unwrap());
    let join = || BierPacket::to_bfr_ids(0, Bsl::B64, &bfr_ids, header, &[0; 54]);
    io.queue(generation, (0..COUNT).map(|_| frame(0)));
    io.inject(generation, (0..COUNT).flat_map(|_| join()));
    io.send(generation, [frame(1)].into_iter());

    let port_ring = &*generation.ports[0].wiring.host_queues.injected[thread as usize];
    let mut first_bytes = [Vec::new(), Vec::new()];
    wait_until(|| {
        io.send(generation, std::iter::empty());
        for (ring, bytes) in [port_ring, &shared.injected].into_iter().zip(&mut first_bytes) {
            let mut batch = dpdk::Batch::default();
            while ring.dequeue(&mut batch) > 0 {
                let packets = std::iter::from_fn(|| batch.pop());
                bytes.extend(packets.map(|packet| packet.segments().next().unwrap()[0]));
            }
        }
        first_bytes.each_ref().map(Vec::len) == [COUNT + 1, COUNT]
    });
    assert_eq!(first_bytes[0][0], 1);
}

#[test]
fn mac_addresses_from_before_a_reload_are_discarded() {
    let mut stepped = Stepped::new(Stepped::config(&["mac = '02:00:00:00:00:07'"]));
    let late = stepped.protocols.poll(Instant::now()).unwrap();
    let config = Stepped::config(&["mac = '02:00:00:00:01:01'"]);
    stepped.links.install(generation(config, &stepped.links.generation().ports));
    stepped.links.set_macs(late);
    assert_eq!(stepped.links.bfd.mac(0), Some(PEER_MAC));
}
