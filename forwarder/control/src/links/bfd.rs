//! What the BFD sessions mean for the links, and for IS-IS.

use std::collections::HashSet;

use bierd_config::LinkIndex;
use bierd_host::{BfdState, BfdStatus, ChangeKind, Diagnostic};

use super::{Links, link_name};
use crate::EventKind;
use crate::protocols::{FarEnd, LinkEvent};

impl Links {
    pub(super) fn record_changes(&mut self) {
        for change in self.bfd.take_changes() {
            let (neighbor, interface) = link_name(self.config(), change.link);
            let interface = interface.into();
            let (kind, cause) = match change.what {
                ChangeKind::Resolved(mac) => (
                    EventKind::Resolution { neighbor, interface, resolved: true },
                    format!("at {mac}"),
                ),
                ChangeKind::Unresolved => (
                    EventKind::Resolution { neighbor, interface, resolved: false },
                    "no answer".into(),
                ),
                ChangeKind::BfdUp => {
                    (EventKind::Bfd { neighbor, interface, up: true }, "the peer hears us".into())
                }
                ChangeKind::BfdDown(why @ Diagnostic::NeighborSignaledDown)
                    if !self.bfd.has_failed(change.link) =>
                {
                    (
                        EventKind::Bfd { neighbor, interface, up: false },
                        format!("{why} (AdminDown)"),
                    )
                }
                ChangeKind::BfdDown(why) => {
                    (EventKind::Bfd { neighbor, interface, up: false }, why.to_string())
                }
            };
            if let EventKind::Bfd { up, .. } = kind {
                self.news.push(LinkEvent::Bfd { link: change.link, up });
                self.news.push(match up {
                    true => LinkEvent::PeerUp { link: change.link },
                    false => {
                        LinkEvent::PeerDown { link: change.link, mac: self.bfd.mac(change.link) }
                    }
                });
            }
            self.events.record(kind, cause);
            self.changed = true;
        }
    }

    /// An adjacency can end and form again before the RIB has dropped its link. The link must then
    /// forward as a new one would, since the peer may no longer run BFD.
    pub(super) fn clear_failures(&mut self, peer: &FarEnd) {
        if !self.bfd_failures.contains(peer) {
            return;
        }
        for link in 0..self.states.len() {
            if self.far_end(link).as_ref() == Some(peer) {
                self.bfd.clear_failure(link);
            }
        }
    }

    fn far_end(&self, link: LinkIndex) -> Option<FarEnd> {
        Some((link_name(self.config(), link).1.into(), self.bfd.mac(link)?))
    }

    /// The session of each link. A router with both address families may answer in only one, and the
    /// other session is then no fault to report.
    pub(super) fn bfd_statuses(&self) -> Vec<Option<BfdStatus>> {
        let links = 0..self.config().links.len();
        let is_up = |link| self.bfd.status(link).is_some_and(|it| it.state == BfdState::Up);
        let answering: HashSet<_> = links
            .clone()
            .filter(|&link| is_up(link))
            .filter_map(|link| self.far_end(link))
            .collect();
        let is_unused = |link| {
            self.generation.tables.is_learned_link(link)
                && !(is_up(link) || self.bfd.has_failed(link))
                && self.far_end(link).is_some_and(|peer| answering.contains(&peer))
        };
        links.map(|link| self.bfd.status(link).filter(|_| !is_unused(link))).collect()
    }

    pub(super) fn follow_bfd_failures(&mut self) {
        let failed = (0..self.states.len()).filter(|&link| self.bfd.has_failed(link));
        let failures: HashSet<_> = failed.filter_map(|link| self.far_end(link)).collect();
        if failures != self.bfd_failures {
            self.news.push(LinkEvent::BfdFailures(failures.clone()));
            self.bfd_failures = failures;
        }
    }

    /// IS-IS vouches for a learned link, so only a failure counts there (RFC 5882), in any session
    /// with that router on that interface. A session that a drain has stopped says nothing.
    pub(super) fn is_bfd_down(&self, link: LinkIndex) -> bool {
        if self.generation.tables.is_learned_link(link) {
            self.far_end(link).is_some_and(|peer| self.bfd_failures.contains(&peer))
        } else {
            self.bfd.status(link).is_some_and(|bfd| !bfd.alive && bfd.state != BfdState::AdminDown)
        }
    }
}
