//! Capture files.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};
use pcap_file::pcapng::PcapNgReader;

/// A classic pcap file, with a microsecond between frames.
pub fn encode(frames: &[impl AsRef<[u8]>]) -> Vec<u8> {
    encode_at((0..).map(Duration::from_micros).zip(frames.iter().map(AsRef::as_ref)))
}

/// A classic pcap file of frames that each have a time stamp.
pub fn encode_at<'a>(frames: impl Iterator<Item = (Duration, &'a [u8])>) -> Vec<u8> {
    let mut writer = PcapWriter::new(Vec::new()).unwrap();
    for (time, frame) in frames {
        let packet = PcapPacket::new(time, frame.len() as u32, frame);
        writer.write_packet(&packet).unwrap();
    }
    writer.into_writer()
}

/// The frames of a classic pcap file.
#[track_caller]
pub fn read(path: impl AsRef<Path>) -> Vec<Vec<u8>> {
    let mut reader = PcapReader::new(File::open(path).unwrap()).unwrap();
    std::iter::from_fn(|| Some(reader.next_packet()?.unwrap().data.into_owned())).collect()
}

/// The frames of a pcapng file.
#[track_caller]
pub fn read_ng(path: impl AsRef<Path>) -> Vec<Vec<u8>> {
    let mut reader = PcapNgReader::new(File::open(path).unwrap()).unwrap();
    let blocks = std::iter::from_fn(|| Some(reader.next_block()?.unwrap().into_owned()));
    blocks.filter_map(|block| Some(block.into_enhanced_packet()?.data.into_owned())).collect()
}

/// The frames of a classic pcap file that is being written, once it is long enough for `expected`.
#[track_caller]
pub fn read_when_it_holds(path: &str, expected: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let length = encode(expected).len() as u64;
    super::wait_until(path, || std::fs::metadata(path).is_ok_and(|file| file.len() >= length));
    read(path)
}
