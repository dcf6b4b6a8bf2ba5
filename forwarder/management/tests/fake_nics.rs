//! The whole router on NICs that behave as real ones do.

#![cfg(test)]

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use bier::wire::checksum;
use bier::{BfrNbr, OperState};
use bierd_config::yang::Candidate;
use bierd_config::{Bsl, Encapsulation, Mac, Source, SourceGroup};
use bierd_ports::Context;
use bierd_ports::fake::{FakeNic, Model};
use bierd_rib::{Change, JoinId, Link, Paths, Protocol, RouteId};
use dpdk::Event;
use serde_json::{Value, json};

use bierd_control::{Router, SymptomLog};
use bierd_dataplane::tap::{Listener, TapEvent};
use bierd_dataplane::{Devices, Environment};
use bierd_management::metrics;
use bierd_management::trace::Explanation;

const WEST: usize = 0;
const EAST: usize = 1;
const SOUTH: usize = 2;

/// A pool of its own, so that a test can count the buffers.
fn context() -> Arc<Context> {
    static EAL: LazyLock<dpdk::Eal> =
        LazyLock::new(|| Environment::without_hardware(1500, 32_768).unwrap().context.eal);
    Context::new(*EAL, false, 8191, 2048)
}

/// BFR-id 1 lies east, with a backup to the south, where BFR-id 2 lies.
struct Rig {
    router: Router,
    nics: [FakeNic; 3],
}

impl Rig {
    fn start(context: &Arc<Context>, east: &str, replication: &str) -> Self {
        let mut text = "protection.hold-ms = 0\n".to_owned();
        for port in [WEST, EAST, SOUTH] {
            text += &format!(
                "[[interface]]\nname = 'p{port}'\ndevice = '0000:00:0{port}.0'\nreplication = '{replication}'\n\
                 [[neighbor]]\naddress = '192.0.2.{port}'\ninterface = 'p{port}'\nmac = '02:00:00:00:01:0{port}'\n"
            );
        }
        text += "[[interface]]\nname = 'lan'\nparent = 'p0'\nvlan = 7\nrole = 'edge'\n\
                 [[overlay.ingress]]\ninterface = 'lan'\ngroup = '232.1.0.0/16'\n\
                 source = '203.0.113.0/24'\nsub-domain-id = 0\njoined = true\n\
                 [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nbsl = 64\nbfr-id = 9\n\
                 encapsulation = [{ bsl = 64, in-bift-id.in-bift-id-base = 16 }]\n\
                 route = [{ bfr-nbr = '192.0.2.1', bfr-ids = 1, out-bift-id-base = 16 },\n\
                 { bfr-nbr = '192.0.2.2', bfr-ids = 2, backup-bfr-ids = 1, out-bift-id-base = 16 }]";
        let source = Source::new("test.toml", text);
        let Candidate { datastore, config, .. } = Candidate::parse(source).unwrap();
        let nics = ["net_i40e", east, "net_ice"].map(|driver| FakeNic::new(Model::of(driver)));
        let theirs = nics.clone();
        let devices: Devices = Box::new(move |_, port| Ok(Box::new(theirs[port].clone())));
        let cpus = bierd_machine::cpus::for_workers(&[]).unwrap();
        Self { router: Router::start_on(context, devices, datastore, config, &cpus).unwrap(), nics }
    }

    fn send(&self, bits: u8, payload: &[u8]) {
        let headers =
            [0x88, 0x47, 0, 1, 1, 64, 0x50, 0x10, 0, 0, 0, 4, 0, 9, 0, 0, 0, 0, 0, 0, 0, bits];
        assert!(
            self.nics[WEST]
                .arrive(&[&[2, 0, 0, 0, 0, 0xaa], &[2; 6][..], &headers, payload].concat())
        );
    }

    #[track_caller]
    fn wait_for<T>(&self, mut probe: impl FnMut() -> Option<T>) -> T {
        let start = Instant::now();
        loop {
            if let Some(found) = probe() {
                return found;
            }
            assert!(start.elapsed() < Duration::from_secs(30));
            self.router.housekeep(&mut SymptomLog::default());
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    #[track_caller]
    fn receive(&self, port: usize) -> Vec<u8> {
        self.wait_for(|| self.nics[port].hardware().sent.pop_front())
    }

    #[track_caller]
    fn assert_leaves_by(&self, port: usize) -> Vec<u8> {
        let east = if port == EAST { OperState::Up } else { OperState::Down };
        self.wait_for(|| {
            (self.router.status().unwrap().links.link_states.links[EAST].standing == east)
                .then_some(())
        });
        self.router.wait_for_workers();
        self.send(1, &[7; 100]);
        self.receive(port)
    }

    #[track_caller]
    fn wait_for_metric(&self, line: &str) {
        let has_line = |text: String| text.lines().any(|it| it == line);
        self.wait_for(|| {
            has_line(metrics::render(&self.router.status().unwrap()).unwrap()).then_some(())
        });
    }

    fn listen(&self, filter: Value) -> Listener {
        self.router.listen(serde_json::from_value(filter).unwrap(), 100).unwrap()
    }

    /// What a listener has got by now: the steps of each received frame, and the label of each sent one.
    fn heard(&self, listener: &mut Listener) -> Vec<Value> {
        self.router.wait_for_workers();
        let mut heard = Vec::new();
        let note = |event: TapEvent<'_>| {
            let TapEvent::Frame(frame, _) = event else { panic!("frames were missed") };
            heard.push(match Explanation::of(frame) {
                Ok(explanation) => json!(explanation)["steps"].take(),
                Err(_) => json!(bier::wire::LabelEntry::read(&frame.bytes[14..]).unwrap().label()),
            });
            Ok(())
        };
        listener.drain(note).unwrap();
        heard
    }

    fn stop(self, context: &Context) {
        drop(self.router);
        self.nics.iter().for_each(|nic| assert_eq!(nic.hardware().violations, [""; 0]));
        assert_eq!(context.pool(None).unwrap().in_use(), 0);
    }
}

#[test]
fn copies_of_every_length_suit_nics_that_pad_nothing_and_free_late() {
    let context = context();
    for (east, replication) in [("net_bnxt", "share"), ("net_gve", "auto"), ("net_virtio", "copy")]
    {
        let rig = Rig::start(&context, east, replication);
        let payloads = Vec::from_iter((0..1400).map(|len| vec![len as u8; len]));
        payloads.iter().for_each(|payload| rig.send(3, payload));
        for (port, mut payload) in [EAST, SOUTH]
            .into_iter()
            .flat_map(|port| payloads.iter().map(move |it| (port, it.clone())))
        {
            payload.resize(payload.len().max(60 - 34), 0);
            assert_eq!(rig.receive(port)[34..], payload);
        }
        let bytes: usize = (0..1400).map(|len| (34 + len).max(60)).sum();
        rig.wait_for_metric(&format!("bierd_tx_bytes_total{{interface=\"p1\"}} {bytes}"));
        rig.stop(&context);
    }
}

#[test]
fn traffic_takes_its_backup_while_a_nic_is_reset_or_removed() {
    let context = context();
    let rig = Rig::start(&context, "net_iavf", "auto");
    rig.assert_leaves_by(EAST);

    rig.nics[EAST].hardware().failing_resets = u32::MAX;
    rig.nics[EAST].raise(Event::Reset);
    rig.assert_leaves_by(SOUTH);
    rig.nics[EAST].hardware().model.info.mac = [2; 6];
    rig.nics[EAST].hardware().failing_resets = 0;
    assert_eq!(rig.assert_leaves_by(EAST)[6..12], [2; 6]);

    rig.nics[EAST].raise(Event::Removed);
    rig.assert_leaves_by(SOUTH);
    rig.wait_for(|| (!rig.nics[EAST].is_open()).then_some(()));
    rig.nics[EAST].plug_in();
    rig.assert_leaves_by(EAST);

    assert!(!rig.nics[WEST].arrive(&[0xff; 1600]));
    rig.wait_for_metric("bierd_rx_errors_total{interface=\"p0\"} 1");
    rig.wait_for_metric("bierd_device_faults_total{interface=\"p1\",kind=\"reset\"} 1");
    rig.wait_for_metric("bierd_device_faults_total{interface=\"p1\",kind=\"removal\"} 1");
    rig.stop(&context);
}

#[test]
fn taps_follow_learned_neighbours_routes_and_flows() {
    let context = context();
    let rig = Rig::start(&context, "net_iavf", "auto");
    rig.assert_leaves_by(EAST);
    let mut entering = rig.listen(json!({ "direction": "in", "sub_domain": 0, "bit": 3 }));
    let mut other_bit = rig.listen(json!({ "direction": "in", "sub_domain": 0, "bit": 4 }));
    let mut leaving = rig.listen(json!({ "direction": "out", "sub_domain": 0 }));

    let mut ip = [0x45, 0, 0, 46, 0, 0, 0, 0, 9, 253, 0, 0, 203, 0, 113, 9, 232, 1, 1, 1];
    checksum::seal_ipv4(&mut ip);
    let frame =
        [&[1, 0, 0x5e, 1, 1, 1], &[2; 6], &[0x81, 0, 0, 7, 8, 0], &ip[..], &[0; 26]].concat();
    let flow = SourceGroup { group: [232, 1, 1, 1].into(), source: Some([203, 0, 113, 9].into()) };
    let joins = Change::Joins(JoinId { sub_domain: 0, flow }, "3".parse().unwrap());
    rig.router.learn(Protocol::Overlay, vec![joins]).unwrap();

    for (address, port, bift_id) in [("192.0.2.71", EAST, 710), ("192.0.2.72", SOUTH, 720)] {
        let nbr = BfrNbr {
            address: address.parse().unwrap(),
            encapsulation: Encapsulation::Mpls,
            bift_id,
        };
        let link = Link::new(&format!("p{port}"), Some(Mac([6; 6])));
        let route = RouteId { sub_domain: 0, bsl: Bsl::B64, bfr_id: 3 };
        let learned = vec![
            Change::Neighbor(nbr.address, Some(vec![link])),
            Change::Route(route, Some(Paths { primaries: vec![nbr], backups: Vec::new() })),
        ];
        rig.router.learn(Protocol::Igp, learned).unwrap();
        // Only the transmit side needs its filter prepared again.
        rig.router.follow_reload(&mut leaving).unwrap();
        rig.router.wait_for_workers();
        assert!(rig.nics[WEST].arrive(&frame));
        rig.receive(port);

        assert_eq!(rig.heard(&mut leaving), [bift_id]);
        let [steps] = &rig.heard(&mut entering)[..] else { panic!("one frame entered") };
        let flow = ["rule", "group", "source"].map(|field| &steps[0][field]);
        assert_eq!(json!(flow), json!([1, "232.1.0.0/16", "203.0.113.0/24"]));
        let joined = ["step", "group", "source"].map(|field| &steps[1][field]);
        assert_eq!(json!(joined), json!(["joined", "232.1.1.1", "203.0.113.9"]));
        let copy = ["neighbor", "interfaces", "bift_id"].map(|field| &steps[4][field]);
        assert_eq!(json!(copy), json!([address, [format!("p{port}")], bift_id]));
        rig.router.learn(Protocol::Igp, vec![Change::Neighbor(nbr.address, None)]).unwrap();
    }

    rig.router.wait_for_workers();
    assert!(rig.nics[WEST].arrive(&frame));
    let steps = rig.wait_for(|| rig.heard(&mut entering).pop());
    assert_eq!(steps[4]["reason"], "no_route");
    assert_eq!(rig.heard(&mut other_bit), [""; 0]);
    drop((entering, other_bit, leaving));
    rig.stop(&context);
}
