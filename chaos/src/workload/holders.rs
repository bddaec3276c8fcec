//! The requests that reach each holder, and what its replies mean.
//!
//! A holder is asked about a few tokens again and again, so that it keeps them and renews its lease. As soon as anyone
//! has been told that one of them has ended, it is asked about that one. Requests do not wait for each other: one that
//! needs a node must not hold up those that memory would answer.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::derived::owner_of;
use super::ledger::{Origin, Token};
use super::{DERIVED_RARITY, PACE, Workload};
use crate::cluster::{Holder, Load};
use crate::history::{Answer, Answerer, Call, Chain, Event, Memory, Session};
use crate::random::Random;

const MEAN_PAUSE_MS: u64 = 2;
/// Of live tokens, and of ended ones.
const WORKING_SET: usize = 24;
/// Requests under way. The first is low so that little is ahead of the telling ones when a paused holder resumes.
const MAX_ROUTINE: usize = 8;
const MAX_REQUESTS: usize = 128;

/// The tokens that one holder has lately accepted, the newest last.
#[derive(Default)]
pub struct WorkingSet {
    live: VecDeque<Seen>,
    ended: VecDeque<Seen>,
    /// How much of the history has been searched for their ends.
    searched: usize,
}

struct Seen {
    token: Token,
    chain: Chain,
    /// Whether it has been accepted from memory, and not refused since.
    kept: bool,
}

impl Workload<'_> {
    pub(super) async fn keep_asking(&self, index: usize, mut random: Random) {
        let (mut requests, mut routine_due) = (FuturesUnordered::new(), Instant::now());
        while !self.stopped.get() {
            let mut pause = pin!(sleep(random.millis(0..2 * MEAN_PAUSE_MS * u64::from(PACE))));
            loop {
                tokio::select! {
                    () = &mut pause => break,
                    Some(()) = requests.next() => {}
                }
            }
            // A holder chooses its own node, and so might ask one that a fault has to keep free of readers.
            if self.cluster.nodes.iter().any(|node| *node.load.borrow() != Load::All) {
                continue;
            }
            let mut tokens = self.working_sets[index].borrow_mut().newly_ended(&self.history.borrow());
            if requests.len() < MAX_ROUTINE && routine_due <= Instant::now() {
                routine_due = Instant::now() + Duration::from_millis(MEAN_PAUSE_MS) * PACE * (self.pace.slowdown() - 1);
                tokens.extend(self.routine_token(index, &mut random));
            }
            tokens.truncate(MAX_REQUESTS - requests.len());
            requests.extend(tokens.into_iter().map(|token| self.ask(index, token)));
        }
        requests.count().await;
    }

    /// One that `fits`, and that a holder keeps. It is mostly of a holder that a fault has struck; if there is none,
    /// `chance` is how often to give any.
    pub(super) fn kept(&self, fits: impl Fn(Chain) -> bool, chance: usize, random: &mut Random) -> Option<Chain> {
        let holders = &self.cluster.holders;
        let struck: Vec<_> = (0..holders.len()).filter(|index| holders[*index].claimed.get()).collect();
        let (index, chance) = random.pick(&struck).map_or((random.below(holders.len()), chance), |index| (*index, 90));
        let (working_set, ledger) = (self.working_sets[index].borrow(), self.ledger.borrow());
        let kept = working_set.live.iter().filter(|seen| seen.kept).map(|seen| seen.chain);
        let kept: Vec<_> = kept.filter(|chain| fits(*chain) && ledger.may_end(chain.session)).collect();
        random.pick(&kept).copied().filter(|_| random.percent(chance))
    }

    fn routine_token(&self, index: usize, random: &mut Random) -> Option<Token> {
        let (working_set, ledger) = (self.working_sets[index].borrow(), self.ledger.borrow());
        let any_of =
            |seen: &VecDeque<Seen>, random: &mut Random| Some(seen.get(random.below(seen.len().max(1)))?.token);
        let session = match random.below(22) {
            0..12 if !working_set.live.is_empty() => return any_of(&working_set.live, random),
            12..14 => return any_of(&working_set.ended, random),
            14 => ledger.newest(Origin::Code),
            15 => ledger.newest(Origin::SignIn),
            16..18 => ledger.session_to_validate(random),
            20.. => ledger.root(random).or_else(|| ledger.newest(Origin::Client)),
            _ => ledger.newest(Origin::Client),
        }?;
        Some(ledger.link_of(session, random).map_or_else(|| ledger.latest_token(session), Token::Derived))
    }

    async fn ask(&self, index: usize, token: Token) {
        let (holder, (chain, text)) = (&self.cluster.holders[index], self.look_up(token));
        let called = self.cluster.now();
        let Some(reply) = holder.authenticate(&text).await else { return };
        let returned = self.cluster.now();
        let answer = self.meaning(chain.session, &reply).unwrap_or_else(|| Answer::Unexpected(reply.to_string()));
        let memory = self.working_sets[index].borrow_mut().note(token, chain, &answer, reply["kept"] == true);
        let (by, call) = (Answerer::Holder(holder.library, memory), chain.validation());
        self.history.borrow_mut().push(Event { by, called, returned, call, answer });
    }

    /// `None` for a reply that a holder should never give.
    fn meaning(&self, session: Session, reply: &Value) -> Option<Answer> {
        match (reply["outcome"].as_str()?, reply["code"].as_str()) {
            ("ok", None) => {
                let is_own = match self.ledger.borrow().origin(session) {
                    // Its subject is the browser's user.
                    Origin::Code => true,
                    Origin::ApiKey => reply["subject"] == owner_of(session).1,
                    Origin::Client | Origin::SignIn => reply["subject"] == format!("s{}", session.subject),
                };
                (is_own && (!reply["kept"].as_bool()? || self.cluster.grants_leases())).then_some(Answer::Valid)
            }
            ("rejected", Some("revoked")) => Some(Answer::Revoked),
            ("rejected", Some("unknown_key")) => Some(Answer::UnknownKey),
            ("unavailable", None) => Some(Answer::Unavailable),
            _ => None,
        }
    }

    /// What the history has fewer than `least` of, from this holder.
    pub(super) fn lacking_from(&self, holder: &Holder, least: usize) -> Option<String> {
        let history = self.history.borrow();
        let given = |answer: Answer, wanted| {
            let by = Answerer::Holder(holder.library, wanted);
            history.iter().filter(move |event| event.by == by && event.answer == answer)
        };
        let (accepted, refused) = if self.cluster.grants_leases() {
            (Memory::Kept, Memory::Dropped)
        } else {
            (Memory::Unused, Memory::Unused)
        };
        let mut wanted = [(Answer::Valid, accepted), (Answer::Revoked, refused)].into_iter();
        if let Some((answer, memory)) = wanted.find(|(answer, memory)| given(answer.clone(), *memory).count() < least) {
            return Some(format!("{}: {}{}", holder.library.name(), answer.name(), memory.remark()));
        }
        let has_refused = |delegated: bool| {
            let fits = |event: &Event| matches!(event.call, Call::ValidateDerived(it) if (it.depth > 0) == delegated);
            given(Answer::Revoked, refused).filter(|event| fits(event)).count() >= least / DERIVED_RARITY
        };
        let mut kinds = [("an API key", false), ("a delegated token", true)].into_iter();
        let (kind, _) = kinds.find(|(_, delegated)| self.cluster.has_programs.get() && !has_refused(*delegated))?;
        Some(format!("{}: {kind} revoked{}", holder.library.name(), refused.remark()))
    }
}

impl WorkingSet {
    fn note(&mut self, token: Token, chain: Chain, answer: &Answer, kept: bool) -> Memory {
        let known = self.live.iter_mut().chain(&mut self.ended).find(|seen| seen.token == token);
        match (answer, known) {
            (Answer::Valid, Some(seen)) => seen.kept |= kept,
            (Answer::Valid, None) => push(&mut self.live, Seen { token, chain, kept }),
            (Answer::Revoked | Answer::UnknownKey, Some(seen)) if seen.kept => {
                seen.kept = false;
                return Memory::Dropped;
            }
            _ => {}
        }
        if kept { Memory::Kept } else { Memory::Unused }
    }

    fn newly_ended(&mut self, history: &[Event]) -> Vec<Token> {
        let news = &history[std::mem::replace(&mut self.searched, history.len())..];
        let has_ended = |seen: &Seen| news.iter().any(|event| event.shows_end_of(seen.chain));
        let (ended, live): (VecDeque<_>, _) = self.live.drain(..).partition(has_ended);
        self.live = live;
        let tokens = ended.iter().map(|seen| seen.token).collect();
        ended.into_iter().for_each(|seen| push(&mut self.ended, seen));
        tokens
    }
}

fn push(tokens: &mut VecDeque<Seen>, seen: Seen) {
    if tokens.len() == WORKING_SET {
        tokens.pop_front();
    }
    tokens.push_back(seen);
}
