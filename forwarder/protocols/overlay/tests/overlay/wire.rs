//! The bytes: freeRtr's, odd ones, damaged ones, and ours as Wireshark reads them.

use std::io::Write;
use std::process::Command;

use bier::wire::{Header, checksum};
use bierd_overlay::Ignored;
use bierd_overlay::wire::{JoinPrune, Writer};

use crate::lab::*;

const UPSTREAM: &[u8] = &[1, 0, 10, 255, 0, 1];
const GROUP: &[u8] = &[1, 0, 0, 32, 239, 1, 1, 1];
const SOURCE: &[u8] = &[1, 0, 4, 32, 203, 0, 113, 9];
const ONE_GROUP: &[u8] = &[0, 1, 0, 210];
const ONE_JOIN: &[u8] = &[0, 1, 0, 0];

/// An IPv4 packet to 224.0.0.13, with a PIM header of this version and type.
fn packet(first: u8, parts: &[&[u8]]) -> Vec<u8> {
    let mut pim = [&[first, 0, 0, 0], &parts.concat()[..]].concat();
    let sum = !checksum::fold(checksum::sum(&pim));
    pim[2..4].copy_from_slice(&sum.to_be_bytes());
    let len = 20 + pim.len() as u8;
    let mut ip = vec![0x45, 0, 0, len, 0, 0, 0, 0, 1, 103, 0, 0, 10, 255, 0, 7, 224, 0, 0, 13];
    checksum::seal_ipv4(&mut ip);
    [ip, pim].concat()
}

fn read(parts: &[&[u8]]) -> Result<(Vec<String>, usize), Ignored> {
    let message = JoinPrune::parse(4, &packet(0x23, parts))?;
    let entries = message.entries.iter().map(|(flow, is_join)| format!("{flow} {is_join}"));
    Ok((entries.collect(), message.unsupported))
}

#[test]
fn freertr_s_joins_last_until_their_prune_or_holdtime() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/captures/freertr-pim-in-bier.pcap");
    let (file_bytes, mut lab) = (std::fs::read(path).unwrap(), Lab::new(""));
    let ipv6 = "[[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv6'\n\
                bfr-prefix = 'fd00:ff::1/128'\n";
    lab.reload(1, &format!("{ipv6}{RULE}"));
    let mut reader = bierd_capture::Reader::new(&file_bytes[..], 0).unwrap();
    let flows =
        ["10.0.1.100,232.1.1.1", "10.0.1.100,232.1.1.2", "fd00:1::100,ff3e::8000:1"].map(sg);
    let mut history = Vec::new();
    while let Some(frame) = reader.next_frame().unwrap() {
        let mut packet = in_bier(0, &frame.bytes[14 + 12 + 32..]);
        packet.header = Header::read(&frame.bytes[14..]).unwrap();
        lab.give(&packet).unwrap();
        history.push(flows.map(|flow| lab.bits(1, flow)));
    }
    assert!(history.iter().any(|bits| bits[0] == "300" && bits[2] == "13"));
    lab.run(89_000);
    assert_eq!(flows.map(|flow| lab.bits(1, flow)), ["", "300", ""]);
    lab.run(1500);
    assert!(lab.routers[&1].joins.is_empty());
}

#[test]
fn attributes_are_skipped_wherever_they_are() {
    let attributes = [0x85, 3, 1, 2, 3, 0x3f, 0, 0x47, 1, 9];
    let with = |address: &[u8]| [&[address[0], 1], &address[2..], &attributes].concat();
    let other = [1, 0, 4, 32, 203, 0, 113, 10];
    let parts = [&with(UPSTREAM), ONE_GROUP, &with(GROUP), &[0, 1, 0, 1], &with(SOURCE), &other];
    let entries = ["(203.0.113.9,239.1.1.1) true", "(203.0.113.10,239.1.1.1) false"];
    assert_eq!(read(&parts), Ok((entries.map(String::from).into(), 0)));
}

#[test]
fn entries_that_name_no_flow_of_ours_are_counted_and_spare_the_others() {
    let with_flags = |flags| [1, 0, flags, 32, 203, 0, 113, 9];
    let ipv6_source = [&[2, 0, 4, 128][..], &[0x20; 16]].concat();
    for (group, source) in [
        (GROUP, &with_flags(5)[..]),
        (GROUP, &with_flags(6)),
        (GROUP, &[1, 0, 4, 32, 0, 0, 0, 0]),
        (GROUP, &[1, 0, 4, 32, 232, 0, 0, 1]),
        (GROUP, &ipv6_source),
        (&[1, 0, 0, 32, 232, 1, 1, 1], &with_flags(7)),
        (&[1, 0, 0, 4, 224, 0, 0, 0], &with_flags(7)),
        (&[1, 0, 0x80, 32, 239, 1, 1, 1], &with_flags(7)),
        (&[1, 0, 0, 32, 224, 0, 0, 5], SOURCE),
        (&[1, 0, 0, 32, 10, 0, 0, 5], SOURCE),
    ] {
        let parts = [UPSTREAM, &[0, 2, 0, 210], group, &[0, 0, 0, 1], source, GROUP, ONE_JOIN];
        let entries = read(&[&parts.concat(), &with_flags(7)]);
        assert_eq!(entries, Ok((vec!["(*,239.1.1.1) true".into()], 1)), "{group:?} {source:?}");
    }
}

#[test]
fn a_faulty_message_changes_nothing() {
    let mut lab = Lab::new("");
    let good = [UPSTREAM, &[0, 2, 0, 210], GROUP, ONE_JOIN, SOURCE, GROUP, ONE_JOIN].concat();
    let whole = [&good, SOURCE].concat();
    let mut faulty = Vec::from_iter((0..whole.len()).map(|len| packet(0x23, &[&whole[..len]])));
    for last in [[1, 0, 4, 24], [3, 0, 4, 32], [1, 2, 4, 32], [1, 1, 4, 32]] {
        faulty.push(packet(0x23, &[&good, &last, &SOURCE[4..]]));
    }
    faulty.extend([0x13, 0x20, 0x21, 0x25].map(|first| packet(first, &[&whole])));
    let ipv6 = message(7, 210, &[(sg("2001:db8::9,ff3e::1"), true)]).payload;
    // Nothing protects IPv6's flow label and hop limit.
    for (bytes, from) in [(packet(0x23, &[&whole]), 0), (ipv6, 8)] {
        faulty.extend((0..bytes.len()).map(|len| bytes[..len].to_vec()));
        for bit in from * 8..bytes.len() * 8 {
            faulty.push(bytes.clone());
            faulty.last_mut().unwrap()[bit / 8] ^= 1 << (bit % 8);
        }
    }
    for bytes in &faulty {
        assert!(lab.give(&in_bier(7, bytes)).is_err(), "{bytes:?}");
    }
    assert_eq!((lab.routers[&1].changes, lab.ignored(1, Ignored::OtherType) >= 3), (0, true));
    lab.give(&in_bier(7, &packet(0x23, &[&whole]))).unwrap();
    assert_eq!(lab.routers[&1].changes, 1);
}

#[test]
fn an_ipv4_flow_can_be_asked_of_an_ingress_with_an_ipv6_prefix() {
    let (upstream, any) = ("2001:db8::1".parse().unwrap(), sg("*,239.1.1.1"));
    let mut writer = Writer::new(Some(prefix(7)), upstream, 210, (news(), true));
    assert!(writer.push(any, false, 1280));
    let message = JoinPrune::parse(4, &writer.finish()).unwrap();
    assert_eq!(message.upstream_neighbor, upstream);
    assert_eq!(message.entries, [(news(), true), (any, false)]);
}

#[test]
fn messages_fill_the_smallest_mtu_less_three_bier_headers() {
    let channels = channel("232.0.0.0/8", &[1], "");
    for (mtu, most) in [(9000, 1280), (1280, 1280 - 72 - 3 * 44)] {
        let mut lab = Lab::new("");
        lab.load(EGRESS, &file(EGRESS, &channels).replace("1600", &mtu.to_string()));
        (0..200).for_each(|number| lab.want("lan", numbered(number), true));
        lab.run(5);
        let longest = lab.sent.iter().map(|it| it.packet.payload.len()).max().unwrap();
        assert!((most - 19..=most).contains(&longest) && lab.routers[&1].joins.len() == 200);
    }
}

#[test]
fn tshark_finds_in_our_messages_what_we_meant() {
    let mut lab = Lab::new(&(channel("224.0.0.0/4", &[1], "") + &channel("ff00::/8", &[1], "")));
    let flows = ["*,239.1.1.1", "203.0.113.9,239.1.1.1", "2001:db8::9,ff3e::1", "*,ff0e::1"];
    flows.into_iter().for_each(|flow| lab.want("lan", sg(flow), true));
    lab.run(5);
    lab.want("lan", sg(flows[0]), false);
    lab.want("lan", sg("203.0.113.8,239.1.1.1"), true);
    lab.run(5);
    let headers = lab.sent.iter().map(|it| (it.packet.header.proto(), it.packet.header.bfir_id()));
    assert_eq!(Vec::from_iter(headers), [(4, EGRESS), (6, EGRESS), (4, EGRESS)]);

    // Link type 101 is raw IP.
    let header = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65_535, 101];
    let mut capture = Vec::from_iter(header.into_iter().flat_map(u32::to_le_bytes));
    for Sent { packet, .. } in &lab.sent {
        let len = packet.payload.len() as u32;
        capture.extend([0, 0, len, len].into_iter().flat_map(u32::to_le_bytes));
        capture.extend(&packet.payload);
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pim.pcap");
    std::fs::write(&path, capture).unwrap();
    let fields = "_ws.expert _ws.malformed ip.checksum.status ip.src ip.dst ipv6.src ipv6.dst \
                  pim.cksum.status pim.upstream_neighbor pim.upstream_neighbor_ip6 pim.holdtime \
                  pim.join_ip pim.join_ip6 pim.prune_ip pim.source_addr.flags";
    let mut tshark = Command::new("tshark");
    tshark.env("HOME", folder.path()).arg("-r").arg(&path);
    tshark.args(["-o", "ip.check_checksum:true", "-T", "fields"]);
    let Ok(output) = tshark.args(fields.split(' ').flat_map(|it| ["-e", it])).output() else {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs tshark");
        // Unlike `eprintln!`, this is shown though the test passes.
        return drop(writeln!(std::io::stderr(), "SKIPPED: this test needs tshark"));
    };
    let text = String::from_utf8(output.stdout).unwrap();
    let lines = text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    let expected = [
        "1 10.255.1.44 224.0.0.13 1 10.255.0.1 210 10.255.0.1,203.0.113.9 0x07,0x04",
        "::ffff:10.255.1.44 ff02::d 1 ::ffff:10.255.0.1 210 ::ffff:10.255.0.1,2001:db8::9 0x07,0x04",
        "1 10.255.1.44 224.0.0.13 1 10.255.0.1 210 203.0.113.8 10.255.0.1 0x04,0x07",
    ];
    assert_eq!(Vec::from_iter(lines), expected, "{}", String::from_utf8_lossy(&output.stderr));
}
