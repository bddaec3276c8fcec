//! The real [`Holder`], [`Grantor`] and [`change_terms`], driven as `hold` and `grant` drive them, over an abstract Raft.
//!
//! - The log has only committed entries. Every node applies them at its own pace, a deposed leader included.
//! - Each term has a leader of its own, which never learns that it is deposed. Only its rounds and writes fail.
//! - No step is ever forced, so a pause or a delay is a step put off, and a lost message is one never taken.
//! - A report may arrive at any time after its index was cleared, even from a process that has since ended. So may
//!   a release after its epoch was given up, at any leader and more than once.
//! - Every leader announces its stable index after every step, and all hear it at once. That is the worst case.

use quorate_proto::storage::batch::LeaseChange;
use quorate_storage::types::LeaderId;
use quorate_storage::{LeaseTerms, Progress, change_terms};

use super::scope::{LONG_MS, Mistake, Scope, TICK_MS};
use super::service::{Node, Service, ServiceStep};
use super::voters::{VoterStep, Voters};
use crate::lease::protocol::{Epoch, GrantedLease, Grantor, Holder};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct World {
    pub log: Vec<Entry>,
    /// In order of election.
    pub leaders: Vec<Leader>,
    pub members: Vec<Member>,
    /// It holds a lease from the first member.
    pub service: Option<Service>,
    /// The indexes of the writes that it must not miss.
    pub writes: Vec<u64>,
    /// The greatest index that any leader has called stable.
    pub stable: u64,
    pub holder_ms: u64,
    leader_ms: u64,
    voters: Voters,
    requests: Vec<Request>,
    spent: Spent,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Entry {
    pub leader: usize,
    /// As they are once this entry is applied.
    pub terms: LeaseTerms,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Leader {
    pub applied: u64,
    waits_from_ms: u64,
    grantor: Option<Grantor>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Member {
    pub holder: Holder,
    pub applied: u64,
    /// The most that it has cleared, in any of its processes.
    pub peak: u64,
    /// It has given up every earlier one.
    pub epoch: Epoch,
    /// It may tell a leader that it has given up every earlier one.
    pub given_back: Epoch,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Step {
    Tick { holder_ms: u64, service_ms: u64 },
    Write,
    SetDuration,
    Settle,
    Elect,
    LeaderApplies { leader: usize },
    Prune { leader: usize },
    HolderApplies { member: usize },
    Restart { member: usize, applied: u64 },
    Report { member: usize, leader: usize },
    GiveUp { member: usize },
    Release { member: usize, leader: usize, epoch: Epoch },
    Ask { member: usize, leader: usize },
    Record { request: usize },
    Round { request: usize, absent: Option<usize> },
    Accept { request: usize },
    Service(ServiceStep),
    Voter(VoterStep),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Request {
    member: usize,
    leader: usize,
    applied: u64,
    epoch: Epoch,
    /// `None` once the process that asked has ended, or given up that epoch.
    asked_at_ms: Option<u64>,
    recorded_under: Option<LeaseTerms>,
    read_index: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Spent {
    ticks: u8,
    requests: u8,
    writes: u8,
    restarts: u8,
    releases: u8,
    changes: usize,
}

impl World {
    /// The first leader has already waited out whatever came before it.
    pub fn new(scope: &Scope) -> Self {
        let terms = change_terms(LeaseTerms::default(), LeaseChange::SetDurationMs(scope.duration_ms), 0);
        let mut world = Self {
            log: vec![Entry { leader: 0, terms }],
            leaders: vec![Leader {
                applied: 0,
                waits_from_ms: 0,
                grantor: Some(Grantor::new(leader_id(0), 0, &terms)),
            }],
            members: vec![Member::default(); scope.holders],
            service: None,
            writes: Vec::new(),
            stable: 0,
            holder_ms: 0,
            leader_ms: LONG_MS.max(scope.duration_ms),
            voters: Voters::new(scope),
            requests: Vec::new(),
            spent: Spent::default(),
        };
        if let Some(service) = &scope.service {
            let (ask, request) = (Step::Ask { member: 0, leader: 0 }, 0);
            for step in [ask, Step::Record { request }, Step::Round { request, absent: None }, Step::Accept { request }]
            {
                world.take(scope, step).unwrap();
            }
            (world.service, world.spent) = (Some(Service::new(service, &world.progress_at(0))), Spent::default());
            let renewal = [ServiceStep::Renews, ServiceStep::NodeReceives, ServiceStep::Receives].map(Step::Service);
            renewal.into_iter().filter(|_| service.renewals == 0).for_each(|step| world.take(scope, step).unwrap());
        }
        world
    }

    pub fn committed(&self) -> u64 {
        self.log.len() as u64 - 1
    }

    /// Lists every step that could come next.
    pub fn offer(&self, scope: &Scope, steps: &mut Vec<Step>) {
        let mut offer = |possible: bool, step| {
            if possible {
                steps.push(step);
            }
        };
        let (spent, terms) = (self.spent, self.terms());
        for &holder_ms in scope.holder_ticks_ms {
            for &service_ms in scope.service.map_or(&[0][..], |service| service.ticks_ms) {
                offer(spent.ticks < scope.ticks, Step::Tick { holder_ms, service_ms });
            }
        }
        if let Some((service, scope)) = self.service.as_ref().zip(scope.service) {
            service.steps(&scope).for_each(|step| offer(true, Step::Service(step)));
        }
        offer(spent.writes < scope.writes, Step::Write);
        offer(spent.changes < scope.changes_ms.len(), Step::SetDuration);
        let may_settle = terms.changed_at <= self.stable || scope.makes(Mistake::SettlesBeforeStable);
        offer(terms.longest_ms != terms.duration_ms && may_settle, Step::Settle);
        let may_elect = self.leaders.len() <= scope.elections.into();
        offer(may_elect, Step::Elect);
        self.voters.steps(scope, self.leaders.len()).for_each(|step| offer(may_elect, Step::Voter(step)));
        for (leader, state) in self.leaders.iter().enumerate() {
            offer(state.applied < self.committed(), Step::LeaderApplies { leader });
            offer(scope.removals, Step::Prune { leader });
        }
        for (member, state) in self.members.iter().enumerate() {
            offer(state.applied < self.committed(), Step::HolderApplies { member });
            for applied in 0..=state.applied {
                offer(spent.restarts < scope.restarts, Step::Restart { member, applied });
            }
            offer(spent.releases < scope.releases, Step::GiveUp { member });
            for leader in 0..self.leaders.len() {
                (0..state.given_back).for_each(|epoch| offer(true, Step::Release { member, leader, epoch }));
                offer(state.peak > 0, Step::Report { member, leader });
                offer(spent.requests < scope.requests && state.given_back == state.epoch, Step::Ask { member, leader });
            }
        }
        for (request, state) in self.requests.iter().enumerate() {
            let may_confirm = state.recorded_under.is_some() || scope.makes(Mistake::RecordsAfterTheRound);
            match (state.recorded_under, state.read_index) {
                (_, None) if may_confirm => {
                    self.voters.absentees().for_each(|absent| offer(true, Step::Round { request, absent }));
                }
                (None, _) => offer(true, Step::Record { request }),
                _ => offer(true, Step::Accept { request }),
            }
        }
    }

    /// `None` if the step fails and changes nothing, which is as if its message were still on the way.
    pub fn after(mut self, scope: &Scope, step: Step) -> Option<Self> {
        self.take(scope, step)?;
        (0..self.members.len()).for_each(|member| self.clear(scope, member));
        for (leader, state) in self.leaders.iter().enumerate() {
            let mut own = self.progress(leader);
            if scope.makes(Mistake::CountsLaterTerms) {
                own.leader_id = leader_id(leader);
            }
            let stable = state.grantor.as_ref().map_or(0, |grantor| grantor.stable(&own, self.leader_ms));
            self.stable = self.stable.max(stable);
        }
        Some(self)
    }

    fn take(&mut self, scope: &Scope, step: Step) -> Option<()> {
        match step {
            Step::Tick { holder_ms, service_ms } => {
                self.spent.ticks += 1;
                self.leader_ms += TICK_MS;
                self.holder_ms += holder_ms;
                self.service.iter_mut().for_each(|service| service.tick(service_ms));
            }
            Step::Write => {
                self.spent.writes += 1;
                self.commit(None);
                self.writes.extend(scope.service.map(|_| self.committed()));
            }
            Step::SetDuration => {
                self.commit(Some(LeaseChange::SetDurationMs(scope.changes_ms[self.spent.changes])));
                self.spent.changes += 1;
            }
            Step::Settle => self.commit(Some(LeaseChange::Settle(self.terms().changed_at))),
            Step::Elect => {
                let waits_from_ms = self.voters.elect(scope, self.leaders.len(), self.leader_ms)?;
                self.leaders.push(Leader { applied: self.committed(), waits_from_ms, grantor: None });
                self.commit(None);
            }
            Step::LeaderApplies { leader } => self.apply_on_leader(scope, leader),
            Step::Prune { leader } => self.leaders[leader].grantor.as_mut()?.prune(|_| false, self.leader_ms),
            Step::HolderApplies { member } => self.members[member].applied += 1,
            Step::Restart { member, applied } => {
                self.spent.restarts += 1;
                self.members[member] = Member { holder: Holder::default(), applied, ..self.members[member] };
                if let Some((service, own)) = self.service.as_mut().zip(scope.service).filter(|_| member == 0) {
                    service.restart_node(scope, &own, self.holder_ms);
                }
                self.abandon_requests(member);
            }
            Step::GiveUp { member } => {
                self.spent.releases += 1;
                self.members[member].holder = Holder::default();
                self.members[member].epoch += 1;
                if !scope.makes(Mistake::HolderAcceptsAfterItsRelease) {
                    self.abandon_requests(member);
                }
            }
            Step::Release { member, leader, epoch } => {
                let epoch =
                    if scope.makes(Mistake::ReleaseEndsLaterLeases) { self.members[member].epoch } else { epoch };
                self.leaders[leader].grantor.as_mut()?.release(member as u64, epoch);
            }
            Step::Report { member, leader } => {
                self.leaders[leader].grantor.as_mut()?.note_cleared(member as u64, self.members[member].peak);
            }
            Step::Ask { member, leader } => {
                self.spent.requests += 1;
                let (Member { applied, epoch, .. }, asked_at_ms) = (self.members[member].clone(), Some(self.holder_ms));
                let (recorded_under, read_index) = (None, None);
                self.requests.push(Request { member, leader, applied, epoch, asked_at_ms, recorded_under, read_index });
            }
            Step::Record { request } => self.record(request)?,
            Step::Round { request, absent } => self.confirm(scope, request, absent)?,
            Step::Accept { request } => self.accept(scope, request)?,
            Step::Service(step) => self.with_service(|service, node| service.take(scope, step, node))??,
            Step::Voter(step) => self.voters.take(scope, step, self.leaders.len(), self.leader_ms),
        }
        Some(())
    }

    /// A member clears and gives back as early as its rules allow, which is the worst case.
    fn clear(&mut self, scope: &Scope, member: usize) {
        let waits = |service: &mut Service, node: &Node<'_>| {
            (service.clear(scope, node), service.lets_node_give_back(scope, node.now_ms))
        };
        let with_service = if member == 0 { self.with_service(waits) } else { None };
        let member = &mut self.members[member];
        let (cleared, gives_back) = with_service.unwrap_or((member.applied, true));
        member.peak = member.peak.max(cleared);
        if gives_back {
            member.given_back = member.epoch;
        }
    }

    fn with_service<T>(&mut self, act: impl FnOnce(&mut Service, &Node<'_>) -> T) -> Option<T> {
        let applied = self.progress_at(self.members[0].applied);
        let lease_until_ms = self.members[0].holder.covers_until(applied.index, &applied.lease_terms);
        let node = Node { applied, lease_until_ms, now_ms: self.holder_ms, writes: &self.writes, stable: self.stable };
        Some(act(self.service.as_mut()?, &node))
    }

    fn abandon_requests(&mut self, member: usize) {
        let orphans = self.requests.iter_mut().filter(|request| request.member == member);
        orphans.for_each(|request| request.asked_at_ms = None);
    }

    fn commit(&mut self, change: Option<LeaseChange>) {
        let terms = change.map_or(self.terms(), |change| change_terms(self.terms(), change, self.committed() + 1));
        self.log.push(Entry { leader: self.leaders.len() - 1, terms });
    }

    fn apply_on_leader(&mut self, scope: &Scope, leader: usize) {
        let state = &mut self.leaders[leader];
        state.applied += 1;
        if state.grantor.is_none() {
            let mut terms = self.log[state.applied as usize].terms;
            if scope.makes(Mistake::NewLeaderWaitsTheShorterDuration) {
                terms.longest_ms = terms.duration_ms;
            }
            let from_ms = if scope.makes(Mistake::NewLeaderDoesNotWait) { 0 } else { state.waits_from_ms };
            state.grantor = Some(Grantor::new(leader_id(leader), from_ms, &terms));
        }
    }

    fn record(&mut self, request: usize) -> Option<()> {
        let Request { member, leader, applied, epoch, .. } = self.requests[request];
        let own = self.progress(leader);
        if self.leaders[leader].grantor.as_mut()?.record(member as u64, epoch, applied, &own, self.leader_ms) {
            // Nothing reads `applied` again, and clearing it lets equal futures share a state.
            self.requests[request] =
                Request { recorded_under: Some(own.lease_terms), applied: 0, ..self.requests[request] };
        } else {
            self.requests.remove(request);
        }
        Some(())
    }

    fn confirm(&mut self, scope: &Scope, request: usize, absent: Option<usize>) -> Option<()> {
        let leader = self.requests[request].leader;
        let index = if scope.makes(Mistake::NoRound) {
            self.leaders[leader].applied
        } else {
            self.voters.confirm(scope, leader, absent, self.leader_ms)?;
            (leader == self.leaders.len() - 1).then_some(self.committed())?
        };
        self.requests[request].read_index = Some(index);
        Some(())
    }

    fn accept(&mut self, scope: &Scope, request: usize) -> Option<()> {
        let Request { member, asked_at_ms, recorded_under, read_index, .. } = self.requests.remove(request);
        let (terms, asked_at_ms) = (recorded_under?, asked_at_ms?);
        let from_ms = match scope.mistake {
            Some(Mistake::HolderCountsFromTheReply) => self.holder_ms,
            Some(Mistake::HolderKeepsTheEighth) => asked_at_ms + terms.duration_ms.div_ceil(8),
            _ => asked_at_ms,
        };
        let grant = GrantedLease { index: read_index?, duration_ms: terms.duration_ms, terms: terms.changed_at };
        let holder = &mut self.members[member].holder;
        *holder = holder.accept(grant, from_ms);
        Some(())
    }

    fn terms(&self) -> LeaseTerms {
        self.log[self.log.len() - 1].terms
    }

    fn progress(&self, leader: usize) -> Progress {
        self.progress_at(self.leaders[leader].applied)
    }

    fn progress_at(&self, index: u64) -> Progress {
        let entry = self.log[index as usize];
        Progress { index, leader_id: leader_id(entry.leader), lease_terms: entry.terms, ..Progress::default() }
    }
}

fn leader_id(leader: usize) -> LeaderId {
    (leader as u64 + 1, leader as u64)
}
