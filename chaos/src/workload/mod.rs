//! The clients. Each keeps to one node whatever happens to it, and all of them share what they have been issued.
//!
//! So a node that is cut off or has just resumed is asked about the very tokens that are being revoked elsewhere. Each
//! client has one kind of work, because a revocation that waits out a lease must not hold up everything else.
//! Only to stage a race does a client call a second node. The [`holders`] validate too.

mod calls;
mod codes;
mod derived;
mod devices;
mod holders;
mod ledger;
mod pace;
mod users;

use std::cell::{Cell, RefCell};
use std::io;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep};

use self::calls::Caller;
use self::codes::{Code, Kind};
use self::holders::WorkingSet;
use self::ledger::{Ledger, Origin, Token};
use self::pace::Pace;
use self::users::User;
use crate::cluster::{Admin, Browser, Cluster, Load, PATIENCE, QUORUM_TIMEOUT, Signer, until};
use crate::history::{Answer, Answerer, Call, Chain, Event, Session};
use crate::random::Random;

/// Long enough to hear a node's 503.
const PATIENT: Duration = QUORUM_TIMEOUT.saturating_add(Duration::from_millis(500));
/// A node hashes passwords at a low priority, which takes long on a busy machine.
const HASHING: Duration = Duration::from_secs(8);
/// A reader that is kept waiting would miss the short time in which a node might give a stale answer.
const HASTY: Duration = Duration::from_millis(120 * PACE as u64);
/// Unoptimised nodes get less to do, so that they have time left for their heartbeats.
const PACE: u32 = if cfg!(debug_assertions) { 4 } else { 1 };
const SWEEPERS: usize = 16;
const DERIVED_RARITY: usize = 10;

/// Calls and answers that a history must have several of.
const USUAL: [(&str, &str); 8] = [
    ("open", "ok"),
    ("refresh", "ok"),
    ("revoke", "ok"),
    ("validate", "valid"),
    ("validate", "revoked"),
    ("spend code", "ok"),
    ("spend code", "replay"),
    ("sign in", "ok"),
];
/// And those that it must have one of.
const RARE: [(&str, &str); 7] = [
    ("refresh", "replay"),
    ("revoke all", "ok"),
    ("rotate", "ok"),
    ("read JWKS", "ok"),
    ("lock", "ok"),
    ("unlock", "ok"),
    ("sign in", "locked"),
];

/// The same, of a binary that has them. A clock that jumps can make some of them scarce.
const SINGLE_USE: [(&str, &str); 5] = [
    ("spend device code", "pending"),
    ("spend device code", "ok"),
    ("spend device code", "replay"),
    ("spend assertion", "ok"),
    ("spend assertion", "replay"),
];
/// Of those it must have one for every [`DERIVED_RARITY`] of the usual, so the first fault does not wait for them.
const DERIVED: [(&str, &str); 10] = [
    ("revoke API key", "ok"),
    ("revoke delegated", "ok"),
    ("validate API key", "valid"),
    ("validate API key", "revoked"),
    ("validate delegated", "valid"),
    ("validate delegated", "revoked"),
    ("validate delegated twice", "valid"),
    ("validate delegated twice", "revoked"),
    ("validate delegated from API key", "valid"),
    ("validate delegated from API key", "revoked"),
];

#[derive(Clone, Copy)]
enum Work {
    Validate,
    Grow,
    End,
    ReadJwks,
    TurnKeys,
    Spend(Kind),
    Derive,
    EndDerived,
    SignIn,
    TurnLocks,
}

impl Work {
    fn is_of_programs(self) -> bool {
        matches!(self, Self::Spend(Kind::Device | Kind::Assertion) | Self::Derive | Self::EndDerived)
    }
}

/// For each node: the work, the client's patience, and its mean pause between calls in milliseconds.
const CLIENTS: [(Work, Duration, u64); 17] = [
    (Work::Validate, HASTY, 2),
    (Work::Validate, HASTY, 2),
    (Work::Validate, HASTY, 2),
    (Work::Validate, PATIENT, 2),
    (Work::Grow, PATIENT, 8),
    (Work::Grow, PATIENT, 8),
    (Work::End, PATIENT, 40),
    (Work::End, PATIENT, 40),
    (Work::ReadJwks, PATIENT, 60),
    (Work::TurnKeys, PATIENT, 1200),
    (Work::Spend(Kind::Authorization), PATIENT, 40),
    (Work::Spend(Kind::Device), PATIENT, 80),
    (Work::Spend(Kind::Assertion), PATIENT, 60),
    (Work::Derive, PATIENT, 15),
    (Work::EndDerived, PATIENT, 50),
    // These two pauses are for the cluster as a whole: a sign-in costs a password hash.
    (Work::SignIn, HASHING, 150),
    (Work::TurnLocks, PATIENT, 120),
];

pub struct Workload<'a> {
    cluster: &'a Cluster,
    admin: &'a Admin,
    browser: Browser,
    signer: Signer,
    stale_reads: bool,
    ledger: RefCell<Ledger>,
    codes: RefCell<Vec<Code>>,
    users: RefCell<Vec<User>>,
    /// One for each holder.
    working_sets: Vec<RefCell<WorkingSet>>,
    history: RefCell<Vec<Event>>,
    pace: Pace,
    stopped: Cell<bool>,
}

impl<'a> Workload<'a> {
    pub fn new(
        cluster: &'a Cluster,
        admin: &'a Admin,
        browser: Browser,
        active_kid: &str,
        stale_reads: bool,
    ) -> io::Result<Self> {
        let signer = Signer::new()?;
        let ledger = RefCell::new(Ledger::new(active_kid));
        let (codes, users, history, pace, stopped) = Default::default();
        let working_sets = cluster.holders.iter().map(|_| RefCell::default()).collect();
        Ok(Self {
            cluster,
            admin,
            browser,
            signer,
            stale_reads,
            ledger,
            codes,
            users,
            working_sets,
            history,
            pace,
            stopped,
        })
    }

    /// Returns once [`Self::stop`] has been called and the calls under way have ended.
    pub async fn run(&self, mut random: Random) {
        let clients = (0..self.cluster.nodes.len()).flat_map(|node| CLIENTS.map(|client| (node, client)));
        let clients = clients.filter(|(_, (work, ..))| self.cluster.has_programs.get() || !work.is_of_programs());
        let clients = clients.map(|(node, (work, patience, pause_ms))| {
            self.keep_calling(Caller::new(self, node, patience), work, pause_ms, random.fork())
        });
        let clients: FuturesUnordered<_> = clients.collect();
        let holders = (0..self.cluster.holders.len()).map(|holder| self.keep_asking(holder, random.fork()));
        tokio::join!(clients.count(), join_all(holders), self.pace.measure_until(&self.stopped));
    }

    pub fn stop(&self) {
        self.stopped.set(true);
    }

    /// Waits until the history has enough of each kind of success for a check of it to mean something.
    pub async fn await_successes(&self, each: usize) -> io::Result<()> {
        let holders = &self.cluster.holders;
        let lacking = || {
            let history = self.history.borrow();
            let at_nodes = || history.iter().filter(|event| matches!(event.by, Answerer::Node(_)));
            let of = |kind| at_nodes().filter(move |event| (event.call.name(), event.answer.name()) == kind);
            let of_programs = SINGLE_USE.map(|kind| (kind, 1)).into_iter();
            let of_programs = of_programs.chain(DERIVED.map(|kind| (kind, each / DERIVED_RARITY)));
            let wanted = USUAL.map(|kind| (kind, each)).into_iter().chain(RARE.map(|kind| (kind, 1)));
            let mut wanted = wanted.chain(of_programs.filter(|_| self.cluster.has_programs.get()));
            let few = wanted.find(|(kind, least)| of(*kind).take(*least).count() < *least);
            few.map(|((call, answer), _)| format!("{call}: {answer}"))
                .or_else(|| holders.iter().find_map(|holder| self.lacking_from(holder, each)))
        };
        let in_vain = || holders.iter().any(|holder| holder.trouble.borrow().is_some());
        // Seldom, since counting takes time from the proxies.
        let deadline = Instant::now() + PATIENCE;
        while lacking().is_some() && !in_vain() && Instant::now() < deadline {
            sleep(Duration::from_millis(200)).await;
        }
        lacking().map_or(Ok(()), |kind| Err(io::Error::other(format!("too few operations succeeded ({kind})"))))
    }

    /// Has every node issue and validate, then asks after every credential, so that nothing lost goes unnoticed.
    pub async fn sweep(&self) -> io::Result<()> {
        let nodes = &self.cluster.nodes;
        for node in nodes {
            let mut caller = Caller::new(self, node.index, PATIENT);
            let serves = async || {
                self.readmit();
                let session = self.ledger.borrow_mut().first_of_new_subject(Origin::Client);
                let opened = matches!(caller.open(session).await, Answer::Issued(_));
                (opened && caller.validate(Token::Access { session, generation: 0 }).await.is_definite()).then_some(())
            };
            let served = until(PATIENCE, serves).await;
            served.ok_or_else(|| io::Error::other(format!("{} does not serve after healing", node.name)))?;
        }
        let sessions = &self.ledger.borrow().sessions().to_vec();
        let derived = &self.ledger.borrow().all_derived();
        let sweepers = (0..SWEEPERS).map(|sweeper| async move {
            let mut caller = Caller::new(self, sweeper % nodes.len(), PATIENT);
            for &session in sessions.iter().skip(sweeper).step_by(SWEEPERS) {
                while !self.read_back(&mut caller, session).await {
                    self.readmit();
                    sleep(Duration::from_millis(25)).await;
                }
            }
            for &chain in derived.iter().skip(sweeper).step_by(SWEEPERS) {
                while !caller.validate(Token::Derived(chain)).await.is_definite() {
                    self.readmit();
                    sleep(Duration::from_millis(25)).await;
                }
            }
        });
        let swept = tokio::time::timeout(PATIENCE, join_all(sweepers)).await;
        swept.map(drop).map_err(|_| io::Error::other("the sessions could not be read back after healing"))
    }

    pub fn into_history(self) -> Vec<Event> {
        self.history.into_inner()
    }

    /// A removal that got no answer may take effect after the cluster has been seen whole.
    fn readmit(&self) {
        // A node that cannot be started goes on not serving, which is reported.
        self.cluster.nodes.iter().filter(|node| node.may_be_removed.get()).for_each(|node| drop(node.revive()));
    }

    /// Whether the answer was definite.
    async fn read_back(&self, caller: &mut Caller<'_>, session: Session) -> bool {
        let latest = self.ledger.borrow().latest(session);
        match caller.validate(Token::Access { session, generation: latest }).await {
            Answer::Revoked => true,
            // A refresh shows a lost generation, and still tells once the token's key has been invalidated.
            verdict => verdict.is_definite() && caller.refresh(session, latest, None).await.is_definite(),
        }
    }

    async fn keep_calling(&self, mut caller: Caller<'_>, work: Work, pause_ms: u64, mut random: Random) {
        let pace = match work {
            Work::TurnKeys => 1,
            Work::SignIn | Work::TurnLocks => self.cluster.nodes.len() as u32,
            _ => PACE,
        };
        loop {
            let mut pause = random.millis(0..2 * pause_ms) * pace;
            // Those are the scarcest on a slow machine.
            if !matches!(work, Work::End | Work::EndDerived | Work::SignIn) {
                pause *= self.pace.slowdown();
            }
            // In slices, so that a long pause does not hold up the end.
            while !pause.is_zero() && !self.stopped.get() {
                let slice = pause.min(Duration::from_millis(100));
                sleep(slice).await;
                pause -= slice;
            }
            if self.stopped.get() {
                return;
            }
            let node = &self.cluster.nodes[caller.node];
            if !matches!(work, Work::Validate) {
                node.takes(Load::All).await;
            }
            let answer = match work {
                Work::Validate if *node.load.borrow() == Load::Nothing => self.validate_on_return(&mut caller).await,
                Work::Validate => self.validate(&mut caller, &mut random).await,
                Work::Grow => self.grow(&mut caller, &mut random).await,
                Work::End => self.end(&mut caller, &mut random).await,
                Work::ReadJwks => Some(caller.read_jwks().await),
                Work::TurnKeys => Some(self.turn_keys(&mut caller, &mut random).await),
                Work::Spend(kind) => Some(self.spend_codes(kind, &mut caller, &mut random).await),
                Work::Derive => self.derive(&mut caller, &mut random).await,
                Work::EndDerived => self.end_derived(&mut caller, &mut random).await,
                Work::SignIn => Some(self.sign_in(&mut caller, &mut random).await),
                Work::TurnLocks => self.turn_locks(&mut caller, &mut random).await,
            };
            if answer.is_none_or(|answer| !answer.is_definite()) {
                sleep(Duration::from_millis(25)).await;
            }
        }
    }

    fn look_up(&self, token: Token) -> (Chain, String) {
        let ledger = self.ledger.borrow();
        (ledger.chain(token), ledger.text(token).to_owned())
    }

    /// A client of any node, for one call. It passes over one from which a fault is keeping clients away.
    fn rival(&self, random: &mut Random) -> Caller<'_> {
        let nodes = &self.cluster.nodes;
        let first = random.below(nodes.len());
        let open = nodes.iter().cycle().skip(first).take(nodes.len()).find(|node| *node.load.borrow() == Load::All);
        Caller::new(self, open.map_or(first, |node| node.index), PATIENT)
    }

    async fn validate(&self, caller: &mut Caller<'_>, random: &mut Random) -> Option<Answer> {
        let session = self.ledger.borrow().session_to_validate(random)?;
        let link = self.ledger.borrow().link_of(session, random);
        let own = || {
            let generation = random.below(self.ledger.borrow().latest(session) as usize + 1) as u32;
            Token::Access { session, generation }
        };
        Some(caller.validate(link.map_or_else(own, Token::Derived)).await)
    }

    /// Waits until the node takes validations again, and asks it about what has changed meanwhile: a token that it knew
    /// and that has been revoked or, failing that, a new one.
    async fn validate_on_return(&self, caller: &mut Caller<'_>) -> Option<Answer> {
        let (left_at, known) = (self.cluster.now(), self.ledger.borrow().freshly_signed());
        self.cluster.nodes[caller.node].takes(Load::Validations).await;
        let revoked =
            self.history.borrow().iter().rev().take_while(|event| event.returned > left_at).find_map(|event| {
                let ended = |(session, _): &&(Session, u32)| event.call == Call::Revoke(*session);
                known.iter().find(ended).filter(|_| event.called > left_at && event.answer == Answer::Done).copied()
            });
        let (session, generation) = revoked.or_else(|| Some((*self.ledger.borrow().sessions().last()?, 0)))?;
        Some(caller.validate(Token::Access { session, generation }).await)
    }

    async fn grow(&self, caller: &mut Caller<'_>, random: &mut Random) -> Option<Answer> {
        let chosen = if random.percent(70) { self.ledger.borrow_mut().session_to_refresh(random) } else { None };
        let Some(session) = chosen else {
            let session = self.ledger.borrow_mut().session_to_open(random);
            return Some(caller.open(session).await);
        };
        let latest = self.ledger.borrow().latest(session);
        let retry = random.percent(30).then(|| self.ledger.borrow_mut().new_retry_key());
        let answer = caller.refresh(session, latest, retry).await;
        if retry.is_some() && (!answer.is_definite() || random.percent(30)) {
            return Some(caller.refresh(session, latest, retry).await);
        }
        Some(answer)
    }

    async fn end(&self, caller: &mut Caller<'_>, random: &mut Random) -> Option<Answer> {
        let kept = self.kept(|chain| !chain.is_from_api_key(), 20, random);
        let session = self.ledger.borrow_mut().session_to_end(kept.map(|chain| chain.session), random)?;
        let latest = self.ledger.borrow().latest(session);
        let is_named = self.ledger.borrow().origin(session) == Origin::Client;
        let answer = match random.below(10) {
            0..2 if is_named => caller.revoke_all(session.subject).await,
            2..5 if latest > 0 => caller.refresh(session, random.below(latest as usize) as u32, None).await,
            0..7 => caller.delete(session).await,
            _ => caller.revoke(session).await,
        };
        self.ledger.borrow_mut().spotlight(session);
        Some(answer)
    }

    async fn turn_keys(&self, caller: &mut Caller<'_>, random: &mut Random) -> Answer {
        let key = self.ledger.borrow().key_to_invalidate(random);
        if random.percent(65) { caller.rotate().await } else { caller.invalidate(key).await }
    }
}
