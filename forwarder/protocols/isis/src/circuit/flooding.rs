//! The LSPs and SNPs that an interface has yet to send (ISO 10589, section 7.3.15).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bierd_timers::{Timers, TokenBucket};

use super::{Circuit, Context};
use crate::limits::{FLOODING_BURST, FLOODING_INTERVAL, MAX_LSPS};
use crate::timers::{Backoff, seconds};
use crate::wire::Kind;
use crate::wire::lsp::LspEntry;
use crate::wire::snp::Snp;
use crate::{Event, LspId};

/// How long acknowledgements and requests are gathered into one PSNP.
const PSNP_DELAY: Duration = Duration::from_millis(10);
/// How long a new neighbour has to say, by CSNP, which LSPs it need not be sent.
const CSNP_WAIT: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub struct Flooding {
    /// The LSPs to send that are new to us. They go first, so that none waits behind a whole database.
    new: Timers<LspId>,
    /// The other LSPs whose SRM flag is set, each with the time to send it, or to send it again.
    srm: Timers<LspId>,
    /// The LSPs whose SSN flag is set, each with the entry to send if the database has none.
    ssn: BTreeMap<LspId, LspEntry>,
    psnp_due: Option<Instant>,
    /// When the next CSNP is due, and the id that it starts at.
    csnp_due: Option<(Instant, LspId)>,
    csnp_backoff: Backoff,
    tokens: TokenBucket,
    /// One token for each of our LSPs that a CSNP omits. A short CSNP can omit a whole database, so a
    /// flood of them would otherwise take all our time.
    pub omissions: TokenBucket,
    /// Whether the last CSNP of a series has been received.
    pub has_heard_csnps: bool,
}

impl Default for Flooding {
    fn default() -> Self {
        Self {
            new: Timers::default(),
            srm: Timers::default(),
            ssn: BTreeMap::new(),
            psnp_due: None,
            csnp_due: None,
            csnp_backoff: Backoff::default(),
            tokens: TokenBucket::new(FLOODING_BURST, FLOODING_INTERVAL),
            omissions: TokenBucket::new(MAX_LSPS as u32, FLOODING_INTERVAL / 10),
            has_heard_csnps: false,
        }
    }
}

impl Flooding {
    /// Sends an LSP that is new to us.
    pub fn send_now(&mut self, id: LspId, now: Instant) {
        self.ssn.remove(&id);
        self.srm.cancel(id);
        self.new.advance(id, now);
    }

    /// Sends an LSP that a neighbour lacks, from `time` on.
    pub fn send_in_turn(&mut self, id: LspId, time: Instant) {
        self.ssn.remove(&id);
        if !self.new.contains(id) {
            self.srm.advance(id, time);
        }
    }

    /// Notes that the neighbour has the LSP.
    pub fn cancel(&mut self, id: LspId) {
        self.new.cancel(id);
        self.srm.cancel(id);
    }

    pub fn is_sending(&self, id: LspId) -> bool {
        self.new.contains(id) || self.srm.contains(id)
    }

    /// Lists our copy of an LSP in a PSNP, or `otherwise` if we have none. That acknowledges the same
    /// version, and asks for a newer one.
    pub fn describe(&mut self, otherwise: LspEntry, now: Instant) {
        self.cancel(otherwise.id);
        self.ssn.insert(otherwise.id, otherwise);
        self.psnp_due.get_or_insert(now + PSNP_DELAY);
    }

    pub(super) fn stop_csnps(&mut self) {
        self.csnp_due = None;
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let paced = [self.new.earliest(), self.csnp_due.map(|(due, _)| due), self.srm.earliest()];
        paced.into_iter().flatten().map(|due| self.tokens.earliest(due)).chain(self.psnp_due).min()
    }
}

impl Circuit {
    /// Notes that a neighbour has sent us this version of an LSP, which is no older than ours.
    pub fn acknowledge(&mut self, entry: LspEntry, now: Instant) {
        if self.is_lan() {
            self.flooding.cancel(entry.id);
        } else {
            self.flooding.describe(entry, now);
        }
    }

    /// Starts to compare databases with a new neighbour, or as a new DIS.
    pub(super) fn synchronize(&mut self, cx: &Context) {
        if self.is_lan() && !self.is_dis {
            return;
        }
        // A series that is under way goes on, so that a flapping neighbour cannot starve its end.
        let start = self.flooding.csnp_due.map_or(LspId::FIRST, |(_, start)| start);
        self.flooding.csnp_due = Some((cx.now, start));
        self.flooding.csnp_backoff = Backoff::default();
        if !self.is_lan() {
            cx.database.ids().for_each(|id| self.flooding.send_in_turn(id, cx.now + CSNP_WAIT));
        }
    }

    pub(super) fn flood(&mut self, cx: &mut Context) {
        if self.flooding.psnp_due.take_if(|due| *due <= cx.now).is_some() {
            self.send_psnps(cx);
        }
        while self.flooding.tokens.has_token(cx.now) {
            if let Some(id) = self.flooding.new.pop_due(cx.now) {
                self.send_lsp(id, cx);
            } else if let Some((_, start)) =
                self.flooding.csnp_due.take_if(|(due, _)| *due <= cx.now)
            {
                self.send_csnp(start, cx);
            } else if let Some(id) = self.flooding.srm.pop_due(cx.now) {
                self.send_lsp(id, cx);
            } else {
                break;
            }
            self.flooding.tokens.take(cx.now);
        }
    }

    fn send_lsp(&mut self, id: LspId, cx: &mut Context) {
        let Some(stored) = cx.database.get(id) else { return };
        let size = stored.pdu.len();
        if size > self.settings.max_pdu() {
            let event = Event::LspTooLarge { interface: self.settings.name.clone(), lsp: id, size };
            return self.report(event, cx.out, cx.now);
        }
        self.send(Kind::Lsp, &stored.aged_pdu(cx.now), cx);
        // On a LAN nobody acknowledges: the CSNPs of the DIS reveal a loss.
        if !self.is_lan() {
            let interval = seconds(self.settings.isis.lsp_retransmit_interval.max(1));
            self.flooding.srm.set(id, cx.now + interval);
        }
    }

    fn snp_capacity(&self, cx: &Context) -> usize {
        cx.settings.writer().snp_capacity(cx.settings.lsp_size.min(self.settings.max_pdu()))
    }

    fn send_psnps(&mut self, cx: &mut Context) {
        let current =
            |(id, otherwise)| cx.database.get(id).map_or(otherwise, |it| it.entry(cx.now));
        let entries: Vec<_> =
            std::mem::take(&mut self.flooding.ssn).into_iter().map(current).collect();
        for entries in entries.chunks(self.snp_capacity(cx)) {
            let psnp =
                Snp { source: cx.settings.system_id(), range: None, entries: entries.to_vec() };
            self.send(Kind::Psnp, &cx.settings.writer().snp(&psnp), cx);
        }
    }

    fn send_csnp(&mut self, start: LspId, cx: &mut Context) {
        let mut rest = cx.database.range(start..=LspId::LAST).map(|it| it.entry(cx.now));
        let entries: Vec<_> = rest.by_ref().take(self.snp_capacity(cx)).collect();
        let end = rest.next().and(entries.last()).map_or(LspId::LAST, |last| last.id);
        let csnp = Snp { source: cx.settings.system_id(), range: Some(start..=end), entries };
        self.send(Kind::Csnp, &cx.settings.writer().snp(&csnp), cx);

        if let Some(next) = end.successor() {
            self.flooding.csnp_due = Some((cx.now, next));
        } else {
            // Point-to-point links repeat them too. A purge that overtakes its LSP is acknowledged and
            // not stored, and nothing else would reveal that the LSP then stays.
            let gap =
                self.flooding.csnp_backoff.next(seconds(self.settings.isis.csnp_interval.max(1)));
            self.flooding.csnp_due = Some((cx.now + cx.out.jitter(gap), LspId::FIRST));
        }
    }
}
