//! Writes the first inputs of each target to `corpus/`.

use std::path::Path;
use std::{fs, io};

use bierd_fuzz::host::Protocol;
use bierd_fuzz::{capture, config, host, import, packet, restconf, topology};

fn main() -> io::Result<()> {
    let targets = [
        ("packet", packet::seeds()),
        ("unicast", bierd_fuzz::unicast::seeds()),
        ("offload", bierd_fuzz::offload::seeds()),
        ("arp", host::seeds(Protocol::Arp)),
        ("nd", host::seeds(Protocol::Nd)),
        ("bfd", host::seeds(Protocol::Bfd)),
        ("membership", bierd_fuzz::membership::seeds()),
        ("isis", bierd_fuzz::isis::seeds()),
        ("pdu", bierd_fuzz::pdu::seeds()),
        ("joins", bierd_fuzz::joins::seeds()),
        ("config", config::seeds()),
        ("json", import::json_seeds()),
        ("xml", import::xml_seeds()),
        ("restconf", restconf::seeds()),
        ("capture", capture::seeds()),
        ("topology", topology::seeds()),
    ];
    for (target, seeds) in targets {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
        fs::create_dir_all(&folder)?;
        for (number, seed) in seeds.iter().enumerate() {
            fs::write(folder.join(format!("seed-{number}")), seed)?;
        }
    }
    Ok(())
}
