//! The voters, and the real [`Silence`] that each keeps. They confirm rounds and elect leaders, a majority at a time.
//!
//! Their clocks are the leaders', and a vote arrives at once. Both make the silence look as long as it can.

use super::scope::{Mistake, Scope};
use crate::lease::silence::Silence;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Voters {
    all: Vec<Voter>,
    /// Of whoever will be elected next.
    candidate: Silence,
    /// How many times one has restarted or been replaced.
    changes: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Voter {
    silence: Silence,
    /// The latest leader that it has voted for.
    follows: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum VoterStep {
    Votes(usize),
    Restarts(usize),
    /// By a learner that has heard from nobody.
    IsReplaced(usize),
}

impl Voters {
    pub fn new(scope: &Scope) -> Self {
        let silence = Silence::new(0);
        Self { all: vec![Voter { silence, follows: 0 }; scope.voters], candidate: silence, changes: 0 }
    }

    /// Who may be left out of a round. A lone voter never is.
    pub fn absentees(&self) -> impl Iterator<Item = Option<usize>> + use<> {
        let count = self.all.len();
        (0..count).map(move |voter| (count > 1).then_some(voter))
    }

    /// `next` is the leader that is to be elected. A lone voter's vote is part of the election.
    pub fn steps(&self, scope: &Scope, next: usize) -> impl Iterator<Item = VoterStep> {
        let may_change = self.changes < scope.voter_changes;
        let is_electing = self.votes_for(next) > 0;
        self.all.iter().enumerate().filter(|_| self.all.len() > 1).flat_map(move |(at, voter)| {
            let steps = [
                (voter.follows < next, VoterStep::Votes(at)),
                (may_change, VoterStep::Restarts(at)),
                (may_change && !is_electing, VoterStep::IsReplaced(at)),
            ];
            steps.into_iter().filter_map(|(possible, step)| possible.then_some(step))
        })
    }

    pub fn take(&mut self, scope: &Scope, step: VoterStep, next: usize, now_ms: u64) {
        match step {
            VoterStep::Votes(voter) => {
                if self.votes_for(next) == 0 || !scope.makes(Mistake::NewLeaderCountsOnlyItsOwnSilence) {
                    self.candidate.take_vote(self.all[voter].silence.length_ms(now_ms), now_ms);
                }
                self.all[voter].follows = next;
            }
            VoterStep::Restarts(voter) => {
                self.changes += 1;
                self.all[voter].silence = Silence::new(if scope.makes(Mistake::RestartIsSilence) { 0 } else { now_ms });
            }
            VoterStep::IsReplaced(voter) => {
                self.changes += 1;
                self.all[voter].silence = Silence::new(0);
                if !scope.makes(Mistake::NewMembershipIsSilence) {
                    self.candidate.interrupt(now_ms);
                }
            }
        }
    }

    /// Fails if one of those that are asked has voted for a later leader.
    pub fn confirm(&mut self, scope: &Scope, leader: usize, absent: Option<usize>, now_ms: u64) -> Option<()> {
        for (_, voter) in self.all.iter_mut().enumerate().filter(|(at, _)| Some(*at) != absent) {
            (voter.follows <= leader || scope.makes(Mistake::VoterTellsItsSilenceBeforeItVotes)).then_some(())?;
            voter.silence.interrupt(now_ms);
        }
        Some(())
    }

    /// Gives the time from which `next` waits, if it has a majority.
    pub fn elect(&mut self, scope: &Scope, next: usize, now_ms: u64) -> Option<u64> {
        if self.all.len() == 1 {
            self.take(scope, VoterStep::Votes(0), next, now_ms);
        }
        (self.votes_for(next) > self.all.len() / 2).then(|| self.candidate.since_ms())
    }

    fn votes_for(&self, leader: usize) -> usize {
        self.all.iter().filter(|voter| voter.follows == leader).count()
    }
}
