//! BFD against BIRD, and under load.

use crate::support::diamond::Diamond;
use crate::support::{Daemon, Namespace, Process, Scratch, Signal};
use crate::support::{hog_cpus, require, run, wait_until};

const ROUTER: &str = r#"
neighbor = [
    { address = "192.0.2.2", interface = "east", bfd = { interval-ms = 100, multiplier = 8 } },
    { address = "2001:db8::2", interface = "east", bfd = { interval-ms = 100, multiplier = 8 } },
]
interface = [{ name = "east", device = "east", address = ["192.0.2.1/30", "2001:db8::1/64"] }]
"#;

const BIRD: &str = r#"
router id 192.0.2.2;
log stderr all;
protocol device {}
protocol bfd {
    interface "west" { interval 100 ms; idle tx interval 300 ms; multiplier 8; };
    neighbor 192.0.2.1 dev "west";
    neighbor 2001:db8::1 dev "west" local 2001:db8::2;
}
"#;

#[test]
fn bird_and_bierd_notice_each_others_loss_and_return_over_ipv4_and_ipv6() {
    if !require(&["namespaces", "bird", "birdc"]) {
        return;
    }
    let (ours, theirs, folder) = (Namespace::new(), Namespace::with_ipv6(), Scratch::new());
    ours.veth("east", &theirs, "west");
    theirs.ip("address add 192.0.2.2/30 dev west");
    theirs.ip("address add 2001:db8::2/64 dev west nodad");
    let mut daemon = Daemon::start_in(&ours, ROUTER);
    let (config, socket) = (folder.write("bird.conf", BIRD), folder.path("bird.ctl"));
    let bird = Process::spawn(theirs.command("bird").args(["-f", "-c", &config, "-s", &socket]));
    let wait_for_bird = |state: &str| {
        wait_until(&format!("BIRD's sessions to be {state}"), || {
            let sessions = run(theirs.command("birdc").args(["-s", &socket, "show bfd sessions"]));
            sessions.stdout.matches(&format!(" {state} ")).count() == 2
        });
    };
    let wait_for_both = |daemon: &Daemon| {
        wait_for_bird("Up");
        // The timers are fast only after the poll sequence.
        wait_until("the agreed timers", || {
            let sessions = run(theirs.command("birdc").args(["-s", &socket, "show bfd sessions"]));
            sessions.stdout.matches("0.100    0.800").count() == 2
        });
        daemon.wait_for_metric("bierd_neighbor_up", 2);
    };
    wait_for_both(&daemon);

    bird.signal(Signal::STOP);
    daemon.wait_for_metric("bierd_neighbor_up", 0);
    bird.signal(Signal::CONT);
    wait_for_both(&daemon);

    daemon.signal(Signal::STOP);
    wait_for_bird("Down");
    daemon.signal(Signal::CONT);
    wait_for_both(&daemon);

    daemon.stop().says("BFD with 192.0.2.2 on \"east\" is down").says("BFD with 2001:db8::2");
    wait_for_bird("Down");
}

#[test]
fn bfd_stays_up_through_saturation_reloads_and_scrapes() {
    if !require(&["namespaces"]) {
        return;
    }
    let _turn = hog_cpus();
    let mut diamond = Diamond::start(Some((50, 10)));
    diamond.saturate_a();
    let a = &diamond.routers[0];
    let before = a.metrics();
    let heard = before.received("to-b");
    // The peer's packets are the clock: this is five detection times.
    wait_until("BFD packets", || {
        a.ask(&["reload"]).succeeds();
        a.metrics().received("to-b") > heard + 50
    });
    let after = a.metrics();
    assert!(after.received("flood") > before.received("flood") + 10_000);
    assert_eq!(after.sum("bierd_events_total{kind=bfd_down}"), 0);
    // The one loss was the restart that added the flood.
    assert_eq!(diamond.routers[1].metrics().sum("bierd_events_total{kind=bfd_down}"), 1);
}
