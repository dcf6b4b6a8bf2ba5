//! A LAN that delivers each frame at once.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bierd_config::{
    Channel, Config, ControlConfig, IngressRouter, Mac, MembershipInterface, Source, SourceGroup,
};
use bierd_membership::{EventKind, InterfaceStatus, Membership};

pub use crate::frames::*;

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn both(test: impl Fn(Family)) {
    [V4, V6].into_iter().for_each(test);
}

pub fn channel(group: &str) -> Channel {
    let mut channel = Channel::new(group.parse().unwrap());
    channel.ingress.push(IngressRouter { bfr_id: 1, bfr_prefix: ip("192.0.2.1") });
    channel
}

pub struct Node {
    pub membership: Membership,
    pub config: Config,
    pub control: ControlConfig,
    pub mac: Mac,
    pub is_connected: bool,
    pub wants: BTreeSet<SourceGroup>,
    pub events: Vec<EventKind>,
}

pub struct Lab {
    pub family: Family,
    pub now: Instant,
    pub nodes: Vec<Node>,
    /// When, by which node, and what.
    pub sent: Vec<(Instant, usize, Vec<u8>)>,
}

impl Lab {
    pub fn empty(family: Family) -> Self {
        Self { family, now: Instant::now(), nodes: Vec::new(), sent: Vec::new() }
    }

    /// One router at address 10, which has sent its first query.
    pub fn new(family: Family, change: impl FnOnce(&mut MembershipInterface)) -> Self {
        let mut lab = Self::empty(family);
        lab.add_router(10, change);
        lab.sent.clear();
        lab
    }

    /// A node that is no router on the LAN. It has no global IPv6 address, and so reports nothing.
    pub fn add_host(&mut self, id: u8) -> usize {
        let text = format!(
            "[[interface]]\nname = 'lan'\ndevice = 'net_null0'\nrole = 'edge'\n\
             address = ['10.0.0.{id}/16']\n"
        );
        let mut control = ControlConfig::default();
        control.channels = ["224.0.0.0/4", "ff00::/8"].map(channel).into_iter().collect();
        self.nodes.push(Node {
            membership: Membership::new(id.into()),
            config: bierd_config::parse(&Source::new("lab.toml", &text)).unwrap().config,
            control,
            mac: Mac([2, 0, 0, 0, 0, id]),
            is_connected: true,
            wants: BTreeSet::new(),
            events: Vec::new(),
        });
        self.reload(self.nodes.len() - 1, |_| {});
        self.nodes.len() - 1
    }

    pub fn add_router(&mut self, id: u8, change: impl FnOnce(&mut MembershipInterface)) -> usize {
        let (node, family) = (self.add_host(id), self.family);
        let mut settings = MembershipInterface::new(0, if family == V4 { 3 } else { 2 });
        change(&mut settings);
        self.reload(node, |it| it.protocol(family).push(settings));
        node
    }

    pub fn reload(&mut self, node: usize, change: impl FnOnce(&mut Node)) {
        let it = &mut self.nodes[node];
        change(it);
        it.membership.configure(&it.config, &it.control, &[it.mac], self.now);
        self.run(Duration::ZERO);
    }

    /// Reloads the first node with other settings.
    pub fn set(&mut self, change: impl FnOnce(&mut MembershipInterface)) {
        let family = self.family;
        self.reload(0, |it| change(&mut it.protocol(family)[0]));
    }

    pub fn act<T>(&mut self, node: usize, action: impl FnOnce(&mut Membership, Instant) -> T) -> T {
        let result = action(&mut self.nodes[node].membership, self.now);
        self.run(Duration::ZERO);
        result
    }

    /// Gives a frame to every node, and returns the first one's verdict.
    pub fn offer(&mut self, frame: &[u8]) -> Result<(), DropReason> {
        let now = self.now;
        let verdicts = self.nodes.iter_mut().map(|it| it.membership.receive(0, frame, now));
        let verdict = Vec::from_iter(verdicts)[0];
        self.run(Duration::ZERO);
        verdict
    }

    #[track_caller]
    pub fn give(&mut self, draft: Draft) {
        self.offer(&draft.frame()).unwrap();
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        for _ in 0..1_000_000 {
            while self.deliver() {}
            let next = self.nodes.iter().filter_map(|it| it.membership.next_deadline()).min();
            let Some(next) = next.filter(|&next| next <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(next);
            self.nodes.iter_mut().for_each(|it| it.membership.tick(self.now));
        }
        panic!("a timer stays due");
    }

    /// Returns whether any frame was sent.
    fn deliver(&mut self) -> bool {
        let first = self.sent.len();
        for (index, node) in self.nodes.iter_mut().enumerate() {
            for (_, join, on) in node.membership.take_wants() {
                let is_news = if on { node.wants.insert(join) } else { node.wants.remove(&join) };
                assert!(is_news, "{join} {on}");
            }
            node.events.extend(node.membership.take_events().map(|event| event.kind));
            let frames = node.membership.take_frames().filter(|_| node.is_connected);
            self.sent.extend(frames.map(|frame| (self.now, index, frame.bytes)));
        }
        for (_, sender, frame) in &self.sent[first..] {
            for (index, node) in self.nodes.iter_mut().enumerate() {
                if index != *sender && node.is_connected {
                    let verdict = node.membership.receive(0, frame, self.now);
                    let is_host = node.protocol(decode(frame).0).is_empty();
                    assert!(verdict.is_ok() || is_host, "{verdict:?}");
                }
            }
        }
        self.sent.len() > first
    }

    /// Takes what has been sent, and returns this node's part.
    pub fn said(&mut self, node: usize) -> Vec<Said> {
        self.sent.drain(..).filter(|it| it.1 == node).map(|it| decode(&it.2).1).collect()
    }

    pub fn wants(&self) -> Vec<SourceGroup> {
        self.nodes[0].wants.iter().copied().collect()
    }

    /// The nodes that want anything.
    pub fn forwarders(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&it| !self.nodes[it].wants.is_empty()).collect()
    }

    pub fn status(&self) -> InterfaceStatus {
        self.nodes[0].membership.status(self.now).remove(0)
    }

    /// Checks that the first node wants `join` for exactly this much longer.
    #[track_caller]
    pub fn assert_ends_in(&mut self, join: SourceGroup, time: Duration) {
        self.run(time - ms(1));
        assert!(self.nodes[0].wants.contains(&join), "{join} has ended early");
        self.run(ms(1));
        assert!(!self.nodes[0].wants.contains(&join), "{join} has not ended");
    }
}

impl Node {
    pub fn protocol(&mut self, family: Family) -> &mut Vec<MembershipInterface> {
        let protocol = if family == V4 { &mut self.control.igmp } else { &mut self.control.mld };
        &mut protocol.interfaces
    }
}
