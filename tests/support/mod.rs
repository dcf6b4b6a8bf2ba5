//! What the black-box tests share.

// A test module takes only what it needs.
#![allow(dead_code, unused_imports)]

mod command;
mod daemon;
pub mod diamond;
pub mod fork;
pub mod frames;
mod frr;
pub mod iptv;
pub mod isis_chain;
mod metrics;
mod namespace;
pub mod pcap;
mod process;
pub mod ring;
pub mod stream;
mod testpmd;
pub mod transit;
pub mod viewers;
mod wire;

use std::io::Write;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub use rustix::process::Signal;

pub use self::command::{BIERD, Outcome, Scratch, bierd, run};
pub use self::daemon::{Daemon, Launch, free_address};
pub use self::frr::Frr;
pub use self::metrics::Metrics;
pub use self::namespace::Namespace;
pub use self::process::Process;
pub use self::testpmd::Testpmd;
pub use self::wire::Wire;

/// The longest that any wait may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until `probe` has a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// Whether the test can run. A need is a program, a `"$VARIABLE"`, `"root"`,
/// `"namespaces"` or `"two CPUs"`.
///
/// When one is missing, this says that the test is skipped; with `CI=true`, it fails the test.
#[must_use = "the test must return when this is false"]
pub fn require(needs: &[&str]) -> bool {
    let Some(missing) = needs.iter().find(|need| !is_met(need)) else { return true };
    assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {missing}");
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    // Unlike `eprintln!`, this is shown though the test passes.
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: it needs {missing}");
    false
}

fn is_met(need: &str) -> bool {
    match need {
        "root" => rustix::process::geteuid().is_root(),
        "namespaces" => is_met("root") && is_met("ip") && Namespace::can_be_made(),
        "two CPUs" => cpus().len() >= 2,
        variable if variable.starts_with('$') => std::env::var_os(&variable[1..]).is_some(),
        program => find_program(program).is_some(),
    }
}

fn find_program(name: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let paths = std::env::split_paths(&folders).map(|folder| folder.join(name));
    paths.filter(|path| path.is_file()).find_map(|path| path.canonicalize().ok())
}

/// The CPUs that the tests may use.
pub fn cpus() -> Vec<usize> {
    let set = rustix::thread::sched_getaffinity(None).unwrap();
    (0..rustix::thread::CpuSet::MAX_CPU).filter(|&cpu| set.is_set(cpu)).collect()
}

/// Makes CPU-hungry tests take turns. Hold the guard: `let _turn = hog_cpus();`.
pub fn hog_cpus() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A number that no other call in this process returns.
fn serial_number() -> u32 {
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
}
