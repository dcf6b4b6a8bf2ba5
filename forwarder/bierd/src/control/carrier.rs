//! The carrier of the ports that stand on a Linux interface, whose drivers never report it.

use std::time::{Duration, Instant};

use anyhow::Result;
use bierd_config::PortIndex;

use crate::dataplane::OpenPort;
use crate::netlink::Netlink;

/// Linux holds some carrier events back for up to a second, so we ask as well.
const ASK_EVERY: Duration = Duration::from_millis(25);

pub fn at_start(port: &OpenPort) -> bool {
    port.linux.as_ref().map_or_else(|| port.device.link_up(), |link| link.carrier)
}

/// Calls `report` from a thread of its own: with each change, and now and then with none, until it
/// returns false. A question to Linux can wait a long time for a lock, so the monitor cannot ask.
pub fn watch(
    ports: &[OpenPort],
    report: impl Fn(Option<(PortIndex, bool)>) -> bool + Send + 'static,
) -> Result<()> {
    let on_linux =
        ports.iter().enumerate().filter_map(|(port, open)| Some((port, open.linux.clone()?)));
    let mut watched: Vec<_> = on_linux.collect();
    if watched.is_empty() {
        return Ok(());
    }
    let (changes, questions) = (Netlink::open(true)?, Netlink::open(false)?);
    std::thread::Builder::new().name("bierd-carrier".into()).spawn(move || {
        crate::cpus::prefer_thread();
        let mut next_question = Instant::now();
        while report(None) {
            let changed =
                changes.next_change(next_question.saturating_duration_since(Instant::now()));
            // An answer could be newer than an event that is still waiting, so events go first.
            let asks = changed.is_none() && Instant::now() >= next_question;
            for (port, known) in &mut watched {
                let carrier = match &changed {
                    Some(link) if link.index == known.index => link.carrier,
                    _ if asks => questions
                        .link(known.index)
                        .map_or(known.carrier, |link| link.is_some_and(|it| it.carrier)),
                    _ => continue,
                };
                if std::mem::replace(&mut known.carrier, carrier) != carrier {
                    report(Some((*port, carrier)));
                }
            }
            if asks {
                next_question = Instant::now() + ASK_EVERY;
            }
        }
    })?;
    Ok(())
}
