//! The rates at which the control plane reads each of a port's punt queues.

use std::time::{Duration, Instant};

use bier::PuntReason;
use bierd_config::PortIndex;
use bierd_dataplane::Generation;

/// What is configured on one port and its VLANs.
pub struct ConfiguredLoad {
    pub links: usize,
    pub addresses: usize,
    /// Whether IS-IS lists any of its interfaces, if only as passive.
    pub has_isis: bool,
    /// The BFD packets that the peers send in a second, before jitter.
    bfd_rate: u32,
}

impl ConfiguredLoad {
    pub fn of(generation: &Generation, port: PortIndex) -> Self {
        let config = generation.tables.config();
        let mut circuits = generation.control.isis.iter().flat_map(|isis| &isis.interfaces);
        let interfaces = config.interfaces.iter().filter(|interface| interface.port == port);
        let links = config.links.iter().filter(|it| config.interfaces[it.interface].port == port);
        let per_second = |interval: Duration| (1000 / interval.as_millis().max(1)) as u32 + 1;
        Self {
            links: links.clone().count(),
            addresses: interfaces.map(|interface| interface.addresses.len()).sum(),
            has_isis: circuits.any(|it| config.interfaces[it.interface].port == port),
            bfd_rate: links.filter_map(|link| link.bfd).map(|bfd| per_second(bfd.interval)).sum(),
        }
    }

    /// The punts of one reason that are read in a second.
    pub fn rate(&self, reason: PuntReason) -> u32 {
        const BFD: u32 = 100_000;
        const OTHER: u32 = 2000;
        /// The first retry of a request comes after 50 ms.
        const FOR_A_LINK: u32 = 20;
        match reason {
            PuntReason::Bfd => BFD.max(2 * self.bfd_rate),
            PuntReason::OtherBfd => BFD / 4,
            PuntReason::Answer | PuntReason::Request | PuntReason::Announcement => {
                OTHER + FOR_A_LINK * self.links as u32
            }
            PuntReason::IsisHello => OTHER + FOR_A_LINK * self.links as u32,
            // A database of 10,000 LSPs takes half a second.
            PuntReason::IsisFlooding => 20_000,
            PuntReason::Report => 20_000,
            // Each change is sent three times.
            PuntReason::Join => 50_000,
            // Each may cause a frame to the whole subnet, or to a forged source.
            PuntReason::Unresolved | PuntReason::IcmpError | PuntReason::TooBig => OTHER / 2,
            _ => OTHER,
        }
    }
}

/// A token bucket, kept as the time up to which its allowance is spent.
#[derive(Default)]
pub struct TokenBucket {
    /// The time that one frame uses up.
    cost: Duration,
    /// How far ahead the allowance may be spent.
    credit: Duration,
    spent_until: Option<Instant>,
}

impl TokenBucket {
    /// Allows `rate` frames a second and, after a quiet time, `burst` at once.
    pub fn set(&mut self, rate: u32, burst: usize) {
        self.cost = Duration::from_secs(1) / rate;
        self.credit = self.cost * burst as u32;
    }

    pub fn allows(&self, now: Instant) -> bool {
        self.spent_until.is_none_or(|until| until < now + self.credit)
    }

    pub fn spend(&mut self, now: Instant) {
        self.spent_until = Some(self.spent_until.map_or(now, |until| until.max(now)) + self.cost);
    }

    pub fn reset(&mut self) {
        self.spent_until = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_allowed_and_then_the_rate() {
        let (mut limit, start) = (TokenBucket::default(), Instant::now());
        limit.set(2000, 256);
        let mut read_at = |milliseconds| {
            let now = start + Duration::from_millis(milliseconds);
            std::iter::from_fn(|| limit.allows(now).then(|| limit.spend(now))).count()
        };
        assert_eq!([0, 0, 10, 5000].map(&mut read_at), [256, 0, 20, 256]);
    }
}
