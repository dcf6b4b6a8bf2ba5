//! The time and the peak memory of loading large files: `cargo bench -p bierd-config`.

use std::error::Error;
use std::net::Ipv4Addr;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

const ROUTER: &str = include_str!("../examples/edge.toml");

fn bift_entry(index: u32) -> String {
    format!(
        "[[bier.bift]]\nbfr-id = {}\n\
         [[bier.bift.birt-bitstringlength]]\nbsl = 256\n\
         [[bier.bift.birt-bitstringlength.bfr-nbr]]\nbfr-nbr = \"192.0.2.2/32\"\n\
         encapsulation-type = \"mpls\"\nout-bift-id.out-bift-id = {}\n",
        index + 1,
        1000 + index / 256
    )
}

fn ingress_rule(index: u32) -> String {
    format!(
        "[[overlay.ingress]]\ninterface = \"lan\"\ngroup = \"{}\"\nsource = \"203.0.113.9\"\n\
         sub-domain-id = 0\nbfr-ids = \"2-9,{}\"\n",
        Ipv4Addr::from_bits(0xe800_0000 + index),
        index % 280 + 10
    )
}

fn measure(path: &str) -> Result<(), Box<dyn Error>> {
    let start = Instant::now();
    bierd_config::load(path.as_ref())?;
    let seconds = start.elapsed().as_secs_f64();
    let status = fs::read_to_string("/proc/self/status")?;
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
    println!("{seconds:.3} s  {:4} MB", peak.ok_or("no VmHWM")?.parse::<u64>()? * 1024 / 1_000_000);
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Some(path) = env::args().find(|argument| argument.ends_with(".toml")) {
        return measure(&path);
    }
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("large.toml");
    let kinds = [
        ("bift entries", 65_535, bift_entry as fn(u32) -> String),
        ("ingress rules", 100_000, ingress_rule),
    ];
    for (name, most, entry) in kinds {
        for count in [most / 10, most] {
            fs::write(
                &path,
                ROUTER.replace("max-si = 1", "max-si = 255")
                    + &(0..count).map(entry).collect::<String>(),
            )?;
            // A process for each, so that its peak memory is its own.
            let output = Command::new(env::current_exe()?).arg(&path).output()?;
            if !output.status.success() {
                return Err(String::from_utf8_lossy(&output.stderr).into());
            }
            print!("{count:7} {name:14} {}", String::from_utf8_lossy(&output.stdout));
        }
    }
    Ok(())
}
