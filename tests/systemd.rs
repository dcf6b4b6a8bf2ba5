//! What a service manager is told, on a notify socket of our own.

use std::fs::File;
use std::io::Write;
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::{Launch, PATIENCE, Scratch, Signal, pcap, run, transit};

struct Manager {
    socket: UnixDatagram,
    folder: Scratch,
}

impl Manager {
    fn new() -> Self {
        let folder = Scratch::new();
        let socket = UnixDatagram::bind(folder.path("notify")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, folder }
    }

    fn launch(&self, config: &str) -> Launch {
        Launch::new(config).variable("NOTIFY_SOCKET", &self.folder.path("notify"))
    }

    fn next(&self) -> String {
        let mut bytes = [0; 4096];
        let length = self.socket.recv(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes[..length]).into()
    }

    fn skip_to(&self, text: &str) {
        let deadline = Instant::now() + PATIENCE;
        while !self.next().contains(text) {
            assert!(Instant::now() < deadline, "gave up waiting for {text}");
        }
    }
}

#[test]
fn hears_of_the_start_each_reload_and_the_stop() {
    let manager = Manager::new();
    let mut daemon = manager.launch(&transit::config(transit::SILENT)).spawn();
    assert_eq!(manager.next(), "READY=1\nSTATUS=forwarding\n");
    assert_eq!(daemon.get("/readyz").unwrap().0, 200);
    for status in ["forwarding", "forwarding; the last reload failed"] {
        daemon.signal(Signal::HUP);
        assert!(manager.next().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert_eq!(manager.next(), format!("READY=1\nSTATUS={status}\n"));
        daemon.write_config("nonsense");
    }
    daemon.stop();
    assert_eq!(manager.next(), "STOPPING=1\n");
}

#[test]
fn hears_why_a_start_failed() {
    let manager = Manager::new();
    let config = "[[interface]]\nname = 'east'\ndevice = 'no-such-link'";
    manager.launch(config).spawn().process.wait().exits(1);
    let news = manager.next();
    assert!(news.starts_with("STATUS=") && news.contains("no Linux interface"), "{news}");
}

/// The worker reads its frames from a pipe, and blocks while that is open and empty.
#[test]
fn a_stalled_worker_starves_the_watchdog_and_fails_the_health_check() {
    let manager = Manager::new();
    let path = manager.folder.path("frames");
    run(Command::new("mkfifo").arg(&path)).succeeds();
    let mut pipe = File::options().read(true).write(true).open(&path).unwrap();
    // Enough for a few rounds, so the worker has run before it stalls.
    pipe.write_all(&pcap::encode(&[[0; 14]; 1000])).unwrap();
    let device = format!("net_pcap0,rx_pcap={path},tx_pcap=/dev/null");
    let launch = manager.launch(&format!("[[interface]]\nname = 'in'\ndevice = {device:?}"));
    let mut daemon = launch.variable("WATCHDOG_USEC", "10000000").spawn();

    manager.skip_to("has stalled");
    let (status, body) = daemon.get("/healthz").unwrap();
    assert!(status == 503 && body.starts_with("worker 0, on CPU"), "{status} {body}");
    assert_eq!(daemon.get("/readyz").unwrap().0, 503);
    manager.socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    assert!(manager.socket.recv(&mut [0; 64]).is_err(), "the watchdog was fed");

    manager.socket.set_read_timeout(Some(PATIENCE)).unwrap();
    drop(pipe);
    manager.skip_to("STATUS=forwarding");
    manager.skip_to("WATCHDOG=1");
    assert_eq!(daemon.get("/healthz").unwrap().0, 200);
    drop(manager);
    daemon.stop();
}
