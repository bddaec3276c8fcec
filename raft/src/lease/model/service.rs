//! The real [`Ledger`] of one member, driven as `services` drives it, and a service that holds a lease from it.
//!
//! - Every write of the model outdates the one token that the service asks about.
//! - An answer is read from whatever state the member has, with a lease or without, and sent at any later time.
//! - Each direction of the connection is a queue. A service that pauses or never replies is a step not taken.
//! - When the connection closes or the member restarts, the service does not notice, and still reads what was sent.

use std::collections::VecDeque;

use quorate_storage::{Outdated, Progress, Tag};

use super::scope::{Mistake, Scope, ServiceScope, TICK_MS};
use crate::lease::services::ledger::{Behind, Forget, HolderId, Ledger};

const HOLDER: HolderId = 1;
const OWN: Tag = Tag(2);
const TOKEN: Tag = Tag(3);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Service {
    ledger: Ledger,
    /// Whether the member's present process has its connection open.
    pub connected: bool,
    /// The index at which an answer that has yet to be sent was read.
    reading: Option<u64>,
    to_node: VecDeque<Up>,
    to_service: VecDeque<Down>,

    now_ms: u64,
    lease_until_ms: u64,
    /// The index at which its answer was read, and that answer's tags.
    kept: Option<(u64, Vec<Tag>)>,
    /// A request that is part of the way through its look-up.
    request: Option<Request>,
    /// Whether such a request has been given an answer that a stable write had outdated before it arrived.
    pub misled: bool,
    pub spent: Spent,
}

/// What the member knows when it takes a step.
pub struct Node<'a> {
    pub applied: Progress,
    pub lease_until_ms: u64,
    pub now_ms: u64,
    /// The indexes of the writes in the whole log.
    pub writes: &'a [u64],
    pub stable: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ServiceStep {
    Renews,
    Releases,
    Receives,
    BeginsRequest,
    EndsRequest,
    NodeReceives,
    NodeReads,
    NodeAnswers,
    NodeSendsForgets,
    NodeRecalls,
    HangsUp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Up {
    Renew(Asked),
    Forgot(u64),
    Release,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Down {
    Lease(Asked, u64),
    Answer(u64, Vec<Tag>),
    Forget(Forget),
}

/// What a service notes beside the id of a `renew`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Asked {
    at_ms: u64,
    releases: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Request {
    stable: u64,
    /// As they were when it arrived.
    lease_until_ms: u64,
    read_at: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Spent {
    renewals: u8,
    pub answers: u8,
    pub releases: u8,
    pub requests: u8,
    pub replies: u8,
}

impl Service {
    pub fn new(scope: &ServiceScope, applied: &Progress) -> Self {
        let mut ledger = Ledger::new(scope.longest_ms, scope.generation_ms, None);
        ledger.announce(applied, |_| Outdated::All, 0);
        ledger.open(HOLDER, OWN);
        let (reading, to_node, to_service, now_ms, lease_until_ms, kept, request, misled, spent) = Default::default();
        Self {
            ledger,
            connected: true,
            reading,
            to_node,
            to_service,
            now_ms,
            lease_until_ms,
            kept,
            request,
            misled,
            spent,
        }
    }

    /// The index at which the answer that it would now give from memory was read.
    pub fn answers_as_of(&self) -> Option<u64> {
        self.kept.as_ref().filter(|_| self.now_ms < self.lease_until_ms).map(|(read_at, _)| *read_at)
    }

    pub fn is_recalled(&self) -> bool {
        self.ledger.is_recalled(HOLDER)
    }

    pub fn tick(&mut self, ms: u64) {
        self.now_ms += ms;
    }

    pub fn restart_node(&mut self, scope: &Scope, service: &ServiceScope, now_ms: u64) {
        let restarted_at_ms = (!scope.makes(Mistake::RestartedNodeDoesNotWait)).then_some(now_ms);
        self.ledger = Ledger::new(service.longest_ms, service.generation_ms, restarted_at_ms);
        self.disconnect();
    }

    /// Brings the ledger up to the member's state, and returns what that has cleared.
    pub fn clear(&mut self, scope: &Scope, node: &Node<'_>) -> u64 {
        let (mut applied, now_ms) = (node.applied, node.now_ms);
        let mut recalls = false;
        if scope.makes(Mistake::NewDurationOnlyForgets) {
            recalls = std::mem::take(&mut applied.lease_terms.changed_at) == applied.index;
        }
        self.ledger.announce(&applied, |after| if recalls { Outdated::All } else { node.outdated(after) }, now_ms);
        if !self.connected {
            self.ledger.close(HOLDER, now_ms);
        }
        if scope.makes(Mistake::NodeDoesNotWait) { applied.index } else { self.ledger.cleared(now_ms) }
    }

    pub fn lets_node_give_back(&self, scope: &Scope, now_ms: u64) -> bool {
        self.ledger.all_in_use_until() <= now_ms || scope.makes(Mistake::NodeGivesBackAtOnce)
    }

    pub fn steps(&self, scope: &ServiceScope) -> impl Iterator<Item = ServiceStep> + use<> {
        let (spent, connected) = (self.spent, self.connected);
        let steps = [
            (connected && spent.renewals < scope.renewals, ServiceStep::Renews),
            (spent.releases < scope.releases, ServiceStep::Releases),
            (!self.to_service.is_empty(), ServiceStep::Receives),
            (self.request.is_none() && spent.requests < scope.requests, ServiceStep::BeginsRequest),
            (self.request.is_some(), ServiceStep::EndsRequest),
            (!self.to_node.is_empty(), ServiceStep::NodeReceives),
            (connected && self.reading.is_none() && spent.answers < scope.answers, ServiceStep::NodeReads),
            (self.reading.is_some(), ServiceStep::NodeAnswers),
            (connected, ServiceStep::NodeSendsForgets),
            (connected && scope.recalls, ServiceStep::NodeRecalls),
            (connected && scope.hangs_up, ServiceStep::HangsUp),
        ];
        steps.into_iter().filter_map(|(possible, step)| possible.then_some(step))
    }

    pub fn take(&mut self, scope: &Scope, step: ServiceStep, node: &Node<'_>) -> Option<()> {
        match step {
            ServiceStep::Renews => {
                self.spent.renewals += 1;
                self.send(Up::Renew(Asked { at_ms: self.now_ms, releases: self.spent.releases }));
            }
            ServiceStep::Releases => {
                (self.spent.releases, self.lease_until_ms) = (self.spent.releases + 1, 0);
                self.send(Up::Release);
            }
            ServiceStep::Receives => self.receive(scope)?,
            ServiceStep::BeginsRequest => {
                let read_at = self.kept.as_ref().map(|(read_at, _)| *read_at);
                self.request = Some(Request { stable: node.stable, lease_until_ms: self.lease_until_ms, read_at });
            }
            ServiceStep::EndsRequest => self.end_request(scope, node)?,
            ServiceStep::NodeReceives => self.receive_on_node(scope, node)?,
            ServiceStep::NodeReads => {
                self.spent.answers += 1;
                self.reading = Some(node.applied.index);
            }
            ServiceStep::NodeAnswers => {
                let read_at = self.reading.take()?;
                let checked_from = if scope.makes(Mistake::NodeIgnoresWritesDuringARead) { u64::MAX } else { read_at };
                let Behind { forgets, reply } =
                    self.ledger.keep(HOLDER, vec![TOKEN], &node.outdated(checked_from), node.now_ms);
                self.to_service.extend(forgets.into_iter().map(Down::Forget));
                self.to_service.extend(reply.map(|tags| Down::Answer(read_at, tags)));
            }
            ServiceStep::NodeSendsForgets => {
                self.to_service.extend(self.ledger.take_forgets(HOLDER).into_iter().map(Down::Forget));
            }
            ServiceStep::NodeRecalls => self.ledger.recall(HOLDER, node.now_ms),
            ServiceStep::HangsUp => {
                if scope.makes(Mistake::CloseIsARelease) {
                    self.ledger.release(HOLDER);
                }
                self.disconnect();
            }
        }
        Some(())
    }

    fn receive_on_node(&mut self, scope: &Scope, node: &Node<'_>) -> Option<()> {
        match self.to_node.pop_front()? {
            Up::Renew(asked) => {
                let outlasts = scope.makes(Mistake::LeaseOutlastsTheNodes) && node.now_ms < node.lease_until_ms;
                let own_until_ms = node.lease_until_ms + if outlasts { TICK_MS } else { 0 };
                let Behind { forgets, reply } = self.ledger.renew(HOLDER, own_until_ms, node.now_ms);
                let ahead = self.to_service.len();
                self.to_service.extend(forgets.into_iter().map(Down::Forget));
                let place = if scope.makes(Mistake::LeaseOvertakesAForget) { ahead } else { self.to_service.len() };
                self.to_service.insert(place, Down::Lease(asked, reply));
            }
            Up::Forgot(id) => {
                self.spent.replies = 1;
                self.ledger.forgot(HOLDER, id);
            }
            Up::Release => _ = self.ledger.release(HOLDER),
        }
        Some(())
    }

    fn receive(&mut self, scope: &Scope) -> Option<()> {
        match self.to_service.pop_front()? {
            Down::Lease(asked, ms) => {
                let from_ms = if scope.makes(Mistake::ServiceCountsFromTheReply) { self.now_ms } else { asked.at_ms };
                let ms = if scope.makes(Mistake::ServiceKeepsTheEighth) { ms } else { ms * 7 / 8 };
                if asked.releases == self.spent.releases || scope.makes(Mistake::ServiceAcceptsAfterItsRelease) {
                    self.lease_until_ms = self.lease_until_ms.max(from_ms + ms);
                }
            }
            Down::Answer(read_at, tags) => self.kept = Some((read_at, tags)),
            Down::Forget(Forget { id, outdated }) => {
                self.kept.take_if(|(_, own)| match &outdated {
                    Outdated::Tagged(tags) => own.iter().any(|tag| tags.contains(tag)),
                    Outdated::All => true,
                });
                self.send(Up::Forgot(id));
            }
        }
        Some(())
    }

    /// Another thread may have handled any number of messages since the request made its first reading.
    fn end_request(&mut self, scope: &Scope, node: &Node<'_>) -> Option<()> {
        let first = self.request.take()?;
        let (lease_until_ms, read_at) = match scope.makes(Mistake::ServiceReadsItsLeaseAfterTheAnswer) {
            true => (self.lease_until_ms, first.read_at?),
            false => (first.lease_until_ms, self.kept.as_ref()?.0),
        };
        (self.now_ms < lease_until_ms).then_some(())?;
        self.spent.requests += 1;
        self.misled |= node.writes.iter().any(|index| (read_at + 1..=first.stable).contains(index));
        Some(())
    }

    fn send(&mut self, message: Up) {
        self.to_node.extend(self.connected.then_some(message));
    }

    fn disconnect(&mut self) {
        (self.connected, self.reading) = (false, None);
        self.to_node.clear();
    }
}

impl Node<'_> {
    fn outdated(&self, after: u64) -> Outdated {
        let written = self.writes.iter().any(|index| after < *index && *index <= self.applied.index);
        Outdated::Tagged(written.then_some(TOKEN).into_iter().collect())
    }
}
