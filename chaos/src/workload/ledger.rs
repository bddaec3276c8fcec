//! What the clients have been issued, and their choice of what to use next.
//!
//! Each subject gets only a few sessions and writes, which keeps every part of the history small enough to search.

use std::collections::BTreeMap;

use crate::check::MAX_SESSIONS;
use crate::history::{Chain, Key, MAX_DEPTH, Session};
use crate::random::Random;

const MAX_REFRESHES: u8 = 8;
const MAX_ENDINGS: u8 = 4;
/// How many of the newest subjects or sessions count as recent.
const RECENT: usize = 16;

#[derive(Default)]
pub struct Ledger {
    subjects: Vec<Budget>,
    /// The subjects whose sessions the client opens itself.
    named: Vec<u32>,
    families: BTreeMap<Session, Family>,
    /// In the order in which they were acknowledged.
    sessions: Vec<Session>,
    /// Those that came from a sign-in, which are too few to be met by chance.
    signed_in: Vec<Session>,
    /// Sessions whose ending has just begun or just returned, the latest last.
    spotlit: Vec<Session>,
    /// Each session's API key and delegated tokens, by depth.
    derived: BTreeMap<Session, Vec<(Chain, String)>>,
    /// The sessions that have any, in the order in which they got their first.
    roots: Vec<Session>,
    api_key_ids: BTreeMap<Session, String>,
    kids: Vec<String>,
    retry_keys: u32,
    endings: usize,
    line_endings: usize,
}

/// What has been spent on a subject.
#[derive(Default)]
struct Budget {
    origin: Origin,
    opens: u8,
    refreshes: u8,
    endings: u8,
}

/// How a subject's sessions are opened.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Client,
    /// By an authorization code or a device code. An assertion's subject is one too, and gets no session.
    Code,
    SignIn,
    /// The key is the session, and it has no family.
    ApiKey,
}

/// Anything that can be validated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token {
    Access { session: Session, generation: u32 },
    Derived(Chain),
}

pub struct Family {
    pub id: String,
    pub generations: Vec<Tokens>,
}

pub struct Tokens {
    pub access: String,
    pub refresh: String,
    pub key: Key,
}

impl Ledger {
    pub fn new(active_kid: &str) -> Self {
        Self { kids: vec![active_kid.to_owned()], ..Self::default() }
    }

    pub fn sessions(&self) -> &[Session] {
        &self.sessions
    }

    /// Of one of [`Self::sessions`].
    pub fn family(&self, session: Session) -> &Family {
        &self.families[&session]
    }

    pub fn latest(&self, session: Session) -> u32 {
        self.family(session).generations.len() as u32 - 1
    }

    pub fn origin(&self, session: Session) -> Origin {
        self.subjects[session.subject as usize].origin
    }

    pub fn newest(&self, origin: Origin) -> Option<Session> {
        self.sessions.iter().copied().rfind(|session| self.origin(*session) == origin)
    }

    /// Those that were acknowledged.
    pub fn sessions_of(&self, subject: u32) -> Vec<Session> {
        let slots = Session { subject, slot: 0 }..=Session { subject, slot: u8::MAX };
        self.families.range(slots).map(|(session, _)| *session).collect()
    }

    /// The sessions, each with its latest generation, whose tokens the newest key has signed.
    pub fn freshly_signed(&self) -> Vec<(Session, u32)> {
        let key_of = |family: &Family| family.generations.last().map(|tokens| tokens.key);
        let newest = self.families.values().filter_map(key_of).max();
        let fresh = self.families.iter().filter(|(_, family)| key_of(family) == newest);
        fresh.map(|(session, _)| (*session, self.latest(*session))).collect()
    }

    pub fn opened(&mut self, session: Session, id: String, tokens: Tokens) {
        // If a code opens two, the history shows it.
        if self.families.contains_key(&session) {
            return;
        }
        self.families.insert(session, Family { id, generations: vec![tokens] });
        self.sessions.push(session);
        if self.origin(session) == Origin::SignIn {
            self.signed_in.push(session);
        }
    }

    /// False if `spent` has had another successor.
    pub fn refreshed(&mut self, session: Session, spent: u32, successor: Tokens) -> bool {
        let Some(Family { generations, .. }) = self.families.get_mut(&session) else { return false };
        if let Some(known) = generations.get(spent as usize + 1) {
            return known.refresh == successor.refresh;
        }
        generations.push(successor);
        true
    }

    pub fn created_api_key(&mut self, session: Session, id: String, text: String) {
        self.api_key_ids.insert(session, id);
        self.derived(Chain::of_api_key(session), text);
    }

    pub fn api_key_id(&self, session: Session) -> &str {
        &self.api_key_ids[&session]
    }

    /// Of two that were asked for at one depth, the second is never used.
    pub fn derived(&mut self, chain: Chain, text: String) {
        let line = self.derived.entry(chain.session).or_default();
        if line.is_empty() {
            self.roots.push(chain.session);
        }
        if line.last().is_none_or(|(last, _)| last.depth < chain.depth) {
            line.push((chain, text));
        }
    }

    pub fn has_derived(&self, chain: Chain) -> bool {
        self.derived.get(&chain.session).is_some_and(|line| line.iter().any(|(known, _)| *known == chain))
    }

    pub fn all_derived(&self) -> Vec<Chain> {
        self.derived.values().flatten().map(|(chain, _)| *chain).collect()
    }

    pub fn latest_token(&self, session: Session) -> Token {
        Token::Access { session, generation: self.latest(session) }
    }

    pub fn chain(&self, token: Token) -> Chain {
        match token {
            Token::Access { session, generation } => {
                Chain::of_token(session, self.family(session).generations[generation as usize].key)
            }
            Token::Derived(chain) => chain,
        }
    }

    pub fn text(&self, token: Token) -> &str {
        match token {
            Token::Access { session, generation } => &self.family(session).generations[generation as usize].access,
            Token::Derived(chain) => {
                let line = &self.derived[&chain.session];
                &line[usize::from(chain.depth - line[0].0.depth)].1
            }
        }
    }

    /// The end of a recent line that can grow, or else a session's own token.
    pub fn token_to_delegate(&self, random: &mut Random) -> Option<Token> {
        let end_of = |session: &Session| Some(self.derived.get(session)?.last()?.0);
        let ends = recent(&self.roots).iter().filter_map(end_of);
        let ends: Vec<_> = ends.filter(|end| usize::from(end.depth) < MAX_DEPTH).collect();
        if let Some(&end) = random.pick(&ends).filter(|_| random.percent(70)) {
            return Some(Token::Derived(end));
        }
        // A sign-in's token is not meant for the client that delegates.
        let is_free = |session: &Session| self.origin(*session) != Origin::SignIn && end_of(session).is_none();
        self.any_session(random, 90).filter(is_free).map(|session| self.latest_token(session))
    }

    /// A recent one that is an API key, or has been delegated.
    pub fn root(&self, random: &mut Random) -> Option<Session> {
        random.pick(recent(&self.roots)).copied()
    }

    /// A session's API key and delegated tokens, from the root down.
    pub fn line(&self, session: Session) -> Vec<Chain> {
        self.derived.get(&session).into_iter().flatten().map(|(chain, _)| *chain).collect()
    }

    /// Whether one more link of this session's line may be revoked. Some lines are never touched.
    pub fn begin_ending_line(&mut self, session: Session) -> bool {
        let may = self.line_endings < self.roots.len()
            && spend(&mut self.subjects[session.subject as usize].endings, MAX_ENDINGS);
        if may {
            self.line_endings += 1;
            self.spotlight(session);
        }
        may
    }

    /// `None` stands for the session's own tokens, and is never given for an API key.
    pub fn link_of(&self, session: Session, random: &mut Random) -> Option<Chain> {
        let line = self.derived.get(&session)?;
        line.get(random.below(line.len() + usize::from(self.origin(session) != Origin::ApiKey)))
            .map(|(chain, _)| *chain)
    }

    pub fn key(&mut self, kid: &str) -> Key {
        let known = self.kids.iter().rposition(|known| known == kid);
        known.unwrap_or_else(|| {
            self.kids.push(kid.to_owned());
            self.kids.len() - 1
        }) as Key
    }

    pub fn kid(&self, key: Key) -> &str {
        &self.kids[key as usize]
    }

    pub fn new_retry_key(&mut self) -> u32 {
        self.retry_keys += 1;
        self.retry_keys
    }

    pub fn spotlight(&mut self, session: Session) {
        self.spotlit.push(session);
    }

    pub fn first_of_new_subject(&mut self, origin: Origin) -> Session {
        let subject = self.subjects.len() as u32;
        let mut budget = Budget { origin, opens: 1, ..Budget::default() };
        match origin {
            Origin::Client => self.named.push(subject),
            Origin::Code | Origin::ApiKey => {}
            // Only locks end a user's sessions, and they take up much of what a search can bear.
            Origin::SignIn => (budget.endings, budget.refreshes) = (MAX_ENDINGS, MAX_REFRESHES / 2),
        }
        self.subjects.push(budget);
        Session { subject, slot: 0 }
    }

    pub fn session_to_open(&mut self, random: &mut Random) -> Session {
        let subject = self.named.get(self.named.len().saturating_sub(1 + random.below(RECENT / 2)));
        match subject.map(|&subject| (subject, &mut self.subjects[subject as usize])) {
            Some((subject, budget)) if usize::from(budget.opens) < MAX_SESSIONS && random.percent(80) => {
                budget.opens += 1;
                Session { subject, slot: budget.opens - 1 }
            }
            _ => self.first_of_new_subject(Origin::Client),
        }
    }

    pub fn session_to_refresh(&mut self, random: &mut Random) -> Option<Session> {
        let session = self.any_session(random, 85)?;
        spend(&mut self.subjects[session.subject as usize].refreshes, MAX_REFRESHES).then_some(session)
    }

    pub fn may_end(&self, session: Session) -> bool {
        self.subjects[session.subject as usize].endings < MAX_ENDINGS
    }

    /// Unless one is `wanted`, half are old enough to be known to a node that has been cut off for a while.
    pub fn session_to_end(&mut self, wanted: Option<Session>, random: &mut Random) -> Option<Session> {
        let session = wanted.or_else(|| self.any_session(random, 50));
        // However slowly sessions are opened, plenty must stay live.
        let session = session.filter(|_| 3 * self.endings < 2 * self.sessions.len())?;
        spend(&mut self.subjects[session.subject as usize].endings, MAX_ENDINGS).then(|| {
            self.endings += 1;
            self.spotlight(session);
            session
        })
    }

    pub fn session_to_validate(&self, random: &mut Random) -> Option<Session> {
        let favoured = match random.below(10) {
            0..6 => recent(&self.spotlit),
            6 => recent(&self.signed_in),
            7 => recent(&self.roots),
            _ => &[],
        };
        random.pick(favoured).copied().or_else(|| self.any_session(random, 50))
    }

    /// Mostly one of the latest to be retired, and sometimes one that is not retired at all.
    pub fn key_to_invalidate(&self, random: &mut Random) -> Key {
        self.kids.len().saturating_sub(2 + random.below(4)) as Key
    }

    fn any_session(&self, random: &mut Random, recent_percent: usize) -> Option<Session> {
        let among = if random.percent(recent_percent) { recent(&self.sessions) } else { &self.sessions };
        random.pick(among).copied()
    }
}

fn recent(sessions: &[Session]) -> &[Session] {
    &sessions[sessions.len().saturating_sub(RECENT)..]
}

fn spend(spent: &mut u8, limit: u8) -> bool {
    let left = *spent < limit;
    *spent += u8::from(left);
    left
}
