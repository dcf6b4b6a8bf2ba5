//! What a worker does at the edge beyond forwarding: its policers, its clock and its flow counters.

#![cfg(test)]

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use bier::PuntReason;
use bier::wire::checksum;
use bierd_config::{Loaded, Source};
use bierd_control::{HostIo, Links};
use bierd_dataplane::{ControlThread, Devices, Environment, PortSet, Shared, Snapshot, Worker};
use bierd_ports::Context;
use bierd_ports::fake::{FakeNic, Model};

const ROUTER: &str = "
interface = [
    { name = 'lan', device = '0000:00:00.0', role = 'edge', address = ['10.0.0.1/24'] },
    { name = 'lan.7', parent = 'lan', vlan = 7, role = 'edge', address = ['10.0.7.1/24'] },
]
igmp.interfaces.interface = [{ interface-name = 'lan' }, { interface-name = 'lan.7' }]
overlay.ingress = [{ interface = 'lan', group = '232.0.0.0/8', sub-domain-id = 0, bfr-ids = [2] }]
[[bier.sub-domain]]
sub-domain-id = 0
address-family = 'ipv4'
bfr-id = 1
bsl = 64
encapsulation = [{ bsl = 64, in-bift-id.in-bift-id-base = 16 }]";

static CONTEXT: LazyLock<Arc<Context>> =
    LazyLock::new(|| Environment::without_hardware(1500, 16_383).unwrap().context);

/// One worker that is stepped by hand. No thread reads its punts.
struct Rig {
    worker: Worker,
    shared: Arc<Shared>,
    nic: FakeNic,
}

impl Rig {
    fn new() -> Self {
        let file: Loaded = bierd_config::parse(&Source::new("test.toml", ROUTER)).unwrap();
        let nic = FakeNic::new(Model::of("net_ice"));
        let theirs = nic.clone();
        let devices: Devices = Box::new(move |_, _| Ok(Box::new(theirs.clone())));
        let set = PortSet::open_all(&CONTEXT, &devices, &file.config, file.control(), 1).unwrap();
        let rib = &mut file.config.clone().into();
        let generation = bierd_control::first_generation(rib, file.control(), &set.ports, 1);
        set.ports[0].wiring.host_queues.make_room_for(0);
        let mut links = Links::new(generation, Arc::default());
        let shared = Shared::new(CONTEXT.eal, links.snapshot(), 1).unwrap();
        let mut worker = Worker::new(&shared, 0, CONTEXT.pool(None).unwrap());
        set.added.into_iter().for_each(|(port, queues)| worker.attach(&port, queues));
        Self { worker, shared, nic }
    }

    /// A packet of 46 bytes to 232.1.1.`group`. As IGMP, it is a report of version 2.
    fn receive(&mut self, tag: &[u8], protocol: u8, group: u8) {
        let mut ip = [0x45, 0, 0, 46, 0, 0, 0, 0, 9, protocol, 0, 0, 10, 0, 0, 9, 232, 1, 1, group];
        checksum::seal_ipv4(&mut ip);
        let frame = [&[1, 0, 0x5e, 1, 1, group], &[2; 6], tag, &[8, 0], &ip, &[0x16; 26]].concat();
        assert!(self.nic.arrive(&frame));
        assert_eq!(self.worker.round(), 1);
    }
}

#[test]
fn a_flood_of_reports_on_one_vlan_leaves_room_for_another() {
    let mut rig = Rig::new();
    rig.worker.set_clock(1);
    let mut send = |tag: &[u8], count| {
        (0..count).for_each(|_| rig.receive(tag, 2, 1));
        let punts = rig.shared.punts()[PuntReason::Report as usize];
        (punts.accepted, punts.policed)
    };
    assert_eq!(send(&[0x81, 0, 0, 7], 2000), (768, 1232));
    assert_eq!(send(&[], 32), (800, 1232));
}

#[test]
fn a_report_does_not_wait_behind_another_vlans_flood() {
    let mut rig = Rig::new();
    (0..500).for_each(|_| rig.receive(&[0x81, 0, 0, 7], 2, 1));
    rig.receive(&[], 2, 1);
    let generation = Arc::clone(&rig.shared.snapshot.load().generation);
    let (mut io, mut interfaces) = (HostIo::new(&rig.shared, ControlThread::Protocols), Vec::new());
    for _ in 0..100 {
        io.receive(&generation, Instant::now(), |punt| {
            interfaces.push(punt.interface);
            Ok(())
        });
    }
    assert_eq!(interfaces, [&[0][..], &[1; 500]].concat());
}

#[test]
fn a_flow_has_the_time_of_its_packet_after_a_rest_and_keeps_its_total_when_the_limit_changes() {
    let mut rig = Rig::new();
    rig.receive(&[], 17, 1);
    std::thread::sleep(Duration::from_millis(20));
    let before = Instant::now();
    rig.receive(&[], 17, 1);
    let count = rig.shared.flow_counters().flows.into_values().next().unwrap();
    assert_eq!((count.packets, count.bytes), (2, 92));
    assert!((before - Duration::from_millis(1)..=Instant::now()).contains(&count.last_packet));

    let old = rig.shared.snapshot.load_full();
    let (generation, adjacencies) = (&old.generation, Arc::clone(&old.adjacencies));
    let mut control = (*generation.control).clone();
    control.counted_flows = 2;
    let (tables, facts) = (generation.tables.clone(), generation.facts.clone());
    let generation = generation.next(tables, control.into(), &generation.ports, facts);
    rig.shared.snapshot.store(Arc::new(Snapshot { generation, adjacencies }));
    [1, 2, 3].into_iter().for_each(|group| rig.receive(&[], 17, group));
    let counts = rig.shared.flow_counters();
    assert!(counts.flows.values().map(|it| it.packets).eq([3, 1]));
    assert_eq!(counts.uncounted, [1, 0]);
}
