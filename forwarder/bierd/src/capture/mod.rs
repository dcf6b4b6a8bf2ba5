//! Capture files: pcap and pcapng in, and out.

mod pcapng;

use std::fs::File;
use std::io::{BufWriter, Cursor, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{DataLink, Endianness, PcapError, TsResolution};

pub use self::pcapng::NgWriter;

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

pub struct Captured {
    pub time: Duration,
    pub bytes: Vec<u8>,
    /// More than its bytes, where a snap length cut it short.
    pub original_len: usize,
}

pub struct Reader {
    path: PathBuf,
    format: Format,
    frames_read: u64,
}

enum Format {
    Pcap(PcapReader<Box<dyn Read>>),
    PcapNg(PcapNgReader<Box<dyn Read>>),
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let format =
            Format::detect(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.into(), format, frames_read: 0 })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn next(&mut self) -> Result<Option<Captured>> {
        self.frames_read += 1;
        let frame = match &mut self.format {
            Format::Pcap(reader) => next_in_pcap(reader),
            Format::PcapNg(reader) => next_in_pcapng(reader),
        };
        frame.with_context(|| {
            format!("cannot read frame {} of {}", self.frames_read, self.path.display())
        })
    }
}

impl Format {
    fn detect(path: &Path) -> Result<Self> {
        const NEITHER: &str = "it is neither pcap nor pcapng";
        let mut file = File::open(path)?;
        let mut magic = Vec::new();
        (&mut file).take(4).read_to_end(&mut magic)?;
        if magic.starts_with(&[0x1f, 0x8b]) {
            bail!("it is compressed; unpack it with gunzip");
        }
        let is_pcapng = magic == PCAPNG_MAGIC;
        let whole: Box<dyn Read> = Box::new(Cursor::new(magic).chain(file));
        if is_pcapng {
            return PcapNgReader::new(whole).map(Self::PcapNg).map_err(explain);
        }
        let reader = PcapReader::new(whole).map_err(|_| anyhow!(NEITHER))?;
        require_ethernet(reader.header().datalink)?;
        Ok(Self::Pcap(reader))
    }
}

fn next_in_pcap(reader: &mut PcapReader<Box<dyn Read>>) -> Result<Option<Captured>> {
    let unit = if reader.header().ts_resolution == TsResolution::NanoSecond { 1 } else { 1000 };
    // The checked form refuses a frame that was longer than the snap length.
    let Some(packet) = reader.next_raw_packet().transpose().map_err(explain)? else {
        return Ok(None);
    };
    let time = Duration::from_secs(packet.ts_sec.into())
        + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
    Ok(Some(Captured {
        time,
        bytes: packet.data.into_owned(),
        original_len: packet.orig_len as usize,
    }))
}

fn next_in_pcapng(reader: &mut PcapNgReader<Box<dyn Read>>) -> Result<Option<Captured>> {
    loop {
        // The library takes a time stamp for nanoseconds, whatever its unit is.
        let (interface, ticks, bytes, original_len) = match reader
            .next_block()
            .transpose()
            .map_err(explain)?
        {
            None => return Ok(None),
            Some(Block::EnhancedPacket(it)) => {
                (it.interface_id, it.timestamp.as_nanos(), it.data.into_owned(), it.original_len)
            }
            Some(Block::Packet(it)) => {
                (it.interface_id.into(), it.timestamp.into(), it.data.into_owned(), it.original_len)
            }
            Some(Block::SimplePacket(it)) => {
                let mut bytes = it.data.into_owned();
                bytes.truncate(it.original_len as usize);
                (0, 0, bytes, it.original_len)
            }
            Some(_) => continue,
        };
        let interface = reader
            .interfaces()
            .get(interface as usize)
            .context("its interface is not described")?;
        require_ethernet(interface.linktype)?;
        let nanoseconds =
            u64::try_from(ticks * 1_000_000_000 / ticks_per_second(interface)).unwrap_or(u64::MAX);
        return Ok(Some(Captured {
            time: Duration::from_nanos(nanoseconds),
            bytes,
            original_len: original_len as usize,
        }));
    }
}

fn ticks_per_second(interface: &InterfaceDescriptionBlock<'_>) -> u128 {
    let stated = interface.options.iter().find_map(|option| match *option {
        InterfaceDescriptionOption::IfTsResol(exponent @ ..0x80) => {
            10_u128.checked_pow(exponent.into())
        }
        InterfaceDescriptionOption::IfTsResol(exponent) => Some(1 << (exponent & 0x7f)),
        _ => None,
    });
    stated.unwrap_or(1_000_000)
}

fn require_ethernet(link: DataLink) -> Result<()> {
    if link != DataLink::ETHERNET {
        bail!("its link type is {link:?}, not Ethernet; capture on one interface, not on \"any\"");
    }
    Ok(())
}

fn explain(error: PcapError) -> anyhow::Error {
    match error {
        PcapError::IncompleteBuffer => anyhow!("the file is cut short or damaged"),
        PcapError::IoError(cause) if cause.kind() == std::io::ErrorKind::UnexpectedEof => {
            anyhow!("the file is cut short or damaged")
        }
        other => other.into(),
    }
}

/// Writes classic pcap.
pub struct Writer {
    path: PathBuf,
    file: PcapWriter<BufWriter<File>>,
}

impl Writer {
    pub fn create(path: &Path) -> Result<Self> {
        let header = PcapHeader { endianness: Endianness::Little, ..PcapHeader::default() };
        let create =
            || anyhow::Ok(PcapWriter::with_header(BufWriter::new(File::create(path)?), header)?);
        Ok(Self { file: create().with_context(|| cannot_write(path))?, path: path.into() })
    }

    pub fn write(&mut self, time: Duration, frame: &[u8]) -> Result<()> {
        let time = time.min(Duration::from_secs(u32::MAX.into()));
        self.file
            .write_packet(&PcapPacket::new(time, frame.len() as u32, frame))
            .with_context(|| cannot_write(&self.path))?;
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.file.into_writer().flush().with_context(|| cannot_write(&self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
