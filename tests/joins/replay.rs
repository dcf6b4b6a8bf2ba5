//! Reports and joins in a capture.

use std::time::Duration;

use crate::support::frames::{Bier, MPLS, igmp_report, mac, multicast, octets, udp};
use crate::support::{Metrics, Scratch, bierd, pcap};

const HOST: [u8; 6] = [2, 0, 0, 0, 9, 9];

/// Router 1 or 2, with the other one on `core`.
fn config(id: u8, rest: &str) -> String {
    let far = 3 - id;
    format!(
        "interface = [
             {{ name = 'core', device = 'core', mac = '02:00:00:00:00:0{id}' }},
             {{ name = 'lan', device = 'lan', role = 'edge', address = ['192.0.{id}.1/24'] }},
         ]
         neighbor = [{{ address = '10.0.0.{far}', interface = 'core', mac = '02:00:00:00:00:0{far}' }}]
         {rest}
         [[bier.sub-domain]]
         sub-domain-id = 0
         address-family = 'ipv4'
         bfr-prefix = '198.51.100.{id}/32'
         bfr-id = {id}
         bsl = 64
         encapsulation = [{{ bsl = 64, in-bift-id.in-bift-id-base = 16 }}]
         route = [{{ bfr-nbr = '10.0.0.{far}', bfr-ids = {far}, out-bift-id-base = 16 }}]"
    )
}

/// Replays frames that each have a time in seconds and an interface. Returns the folder of the results.
fn replay(config: &str, frames: &[(u32, &str, Vec<u8>)]) -> Scratch {
    let folder = Scratch::new();
    let input = |name| {
        let frames = frames.iter().filter(|(_, interface, _)| *interface == name);
        let frames =
            frames.map(|(time, _, frame)| (Duration::from_secs((*time).into()), &frame[..]));
        let capture = pcap::encode_at(frames);
        format!("--in={name}={}", folder.write(name, capture))
    };
    let (config, out) = (folder.write("bierd.toml", config), folder.path("out"));
    bierd(["replay", &config, &input("core"), &input("lan"), "--out", &out]).succeeds();
    folder
}

/// The one byte of data of each datagram of the flow that left by an interface.
fn delivered(folder: &Scratch, interface: &str) -> Vec<u8> {
    let frames = pcap::read(folder.path(&format!("out/{interface}.pcap")));
    let ports_and_length = [0x13, 0x88, 0x13, 0x88, 0, 9];
    let data = |frame: &Vec<u8>| Some(frame.windows(9).find(|it| it[..6] == ports_and_length)?[8]);
    frames.iter().filter_map(data).collect()
}

fn datagram(number: u32) -> Vec<u8> {
    udp("203.0.113.9", "232.1.1.1", 5000, &[number as u8])
}

#[test]
fn joins_begin_and_end_by_the_time_of_the_capture_and_alike_in_every_run() {
    let egress = config(
        2,
        "igmp.interfaces.interface = [{ interface-name = 'lan' }]
         overlay.channel = [{ group = '232.0.0.0/8', sub-domain-id = 0, \
             ingress = [{ bfr-id = 1, bfr-prefix = '198.51.100.1' }] }]",
    );
    let report = |is_join| {
        igmp_report(HOST, "192.0.2.9", [(is_join, octets("232.1.1.1"), octets("203.0.113.9"))])
    };
    let data = |seconds| {
        let packet = Bier { bfir_id: 1, payload: datagram(seconds), ..Bier::new(16, 64, &[2]) };
        (seconds, "core", packet.frame(mac("02:00:00:00:00:02"), HOST, MPLS))
    };
    // The last-member queries take two seconds.
    let frames =
        [data(0), (1, "lan", report(true)), data(2), (3, "lan", report(false)), data(4), data(6)];
    let [first, second] = [(); 2].map(|()| replay(&egress, &frames));
    assert_eq!(delivered(&first, "lan"), [2, 4]);
    for file in ["out/core.pcap", "out/lan.pcap"] {
        assert_eq!(
            std::fs::read(first.path(file)).unwrap(),
            std::fs::read(second.path(file)).unwrap()
        );
    }

    // The egress's first join lasts 210 s at an ingress.
    let ingress = config(
        1,
        "overlay.ingress = [{ interface = 'lan', group = '232.0.0.0/8', sub-domain-id = 0, joined = true }]",
    );
    let join = pcap::read(first.path("out/core.pcap")).remove(0);
    let data = |seconds| (seconds, "lan", multicast(HOST, &datagram(seconds)));
    let frames = [data(0), (1, "core", join), data(2), data(200), data(220), data(u32::MAX)];
    let results = replay(&ingress, &frames);
    assert_eq!(delivered(&results, "core"), [2, 200]);
    assert_eq!(Metrics::parse(&results.read("out/metrics.prom")).dropped("no_receiver"), 3);
}
