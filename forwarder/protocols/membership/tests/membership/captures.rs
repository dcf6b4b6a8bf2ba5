//! We read what Linux sent, and Wireshark reads what we send.

use std::io::Write;
use std::process::Command;

use crate::lab::*;

#[test]
fn linux_joins_leaves_and_queries() {
    let file = include_bytes!("../captures/linux-igmp-mld.pcap");
    let expected_v4 = vec![from(ip("10.0.1.100"), ip("232.1.1.1")), any(ip("239.1.1.1"))];
    let expected_v6 = vec![from(ip("fd00:1::100"), ip("ff3e::8000:1"))];
    for (f, joins, reports) in [(V4, expected_v4, 6), (V6, expected_v6, 5)] {
        let mut lab = Lab::new(f, |_| {});
        lab.reload(0, |it| {
            it.config.interfaces[0].addresses = vec!["10.0.3.9/24".parse().unwrap()];
            it.mac.0[4] = 9;
        });
        let mut reader = bierd_capture::Reader::new(&file[..], 0).unwrap();
        let (mut last, mut wants) = (None, Vec::new());
        while let Some(frame) = reader.next_frame().unwrap() {
            lab.run(frame.time - last.replace(frame.time).unwrap_or(frame.time));
            let _ = lab.offer(&frame.bytes);
            wants.push(lab.wants());
        }
        assert_eq!((&wants[10], lab.wants()), (&joins, vec![]));
        let (status, querier) =
            (lab.status(), if f == V4 { "10.0.3.3" } else { "fe80::ff:fe00:302" });
        assert_eq!((status.querier, status.statistics.received.reports), (ip(querier), reports));
    }
}

/// A classic pcap file with each kind of message in each version.
fn capture() -> Vec<u8> {
    let mut file =
        Vec::from(*b"\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\xff\xff\0\0\x01\0\0\0");
    for (f, version) in [(V4, 1), (V4, 2), (V4, 3), (V6, 1), (V6, 2)] {
        let mut lab = Lab::new(f, |it| {
            (it.version, it.query_interval, it.query_max_response_time) =
                (version, secs(1000), secs(40));
        });
        let host = lab.add_host(100);
        for on in [true, false] {
            for flow in [any(group(f, 1)), from(source(f, 1), group(f, 2))] {
                lab.act(host, |it, now| it.report(0, flow, on, now));
            }
            lab.run(secs(300));
        }
        for (.., frame) in lab.sent {
            let len = (frame.len() as u32).to_le_bytes();
            file.extend([&[0; 8][..], &len, &len, &frame].concat());
        }
    }
    file
}

#[test]
fn tshark_decodes_our_messages_without_complaint() {
    const FIELDS: &str = "_ws.expert _ws.malformed eth.dst ip.dst ip.ttl ip.opt.ra \
        ip.checksum.status igmp.checksum.status igmp.version igmp.type igmp.max_resp igmp.qrv \
        igmp.record_type igmp.maddr igmp.saddr ipv6.dst ipv6.hlim ipv6.opt.router_alert \
        icmpv6.checksum.status icmpv6.type icmpv6.mld.maximum_response_code \
        icmpv6.mld.maximum_response_delay icmpv6.mld.qqi icmpv6.mld.multicast_address \
        icmpv6.mld.source_address icmpv6.mldr.mar.record_type icmpv6.mldr.mar.multicast_address \
        icmpv6.mldr.mar.source_address";
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("sent.pcap"), capture()).unwrap();
    let output = Command::new("tshark")
        .args(["-r", "sent.pcap", "-T", "fields", "-o", "ip.check_checksum:TRUE"])
        .args(FIELDS.split(' ').flat_map(|field| ["-e", field]))
        .current_dir(folder.path())
        .env("HOME", folder.path())
        .output();
    let Ok(output) = output else {
        assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "this test needs tshark");
        return drop(writeln!(std::io::stderr(), "SKIPPED: this test needs tshark"));
    };
    let text = String::from_utf8(output.stdout).unwrap();
    let words = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    let lines = std::collections::BTreeSet::from_iter(text.lines().map(words));
    assert_eq!(Vec::from_iter(lines).join("\n"), include_str!("../captures/tshark.txt").trim());
}
