//! What clients asked, what they were told, and when. Subjects, sessions and keys are known by small numbers.

use std::fmt;

use crate::http::Silence;

/// Microseconds since the trial began, on the injector's own clock.
pub type Micros = i64;

/// Keys are numbered as they are first seen. Key 0 signs when the history begins.
pub type Key = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Session {
    pub subject: u32,
    pub slot: u8,
}

#[derive(Debug, Clone)]
pub struct Event {
    pub by: Answerer,
    pub called: Micros,
    pub returned: Micros,
    pub call: Call,
    pub answer: Answer,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answerer {
    Node(usize),
    Holder(Library, Memory),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Library {
    Rust,
    Python,
    NodeJs,
}

/// What a holder's memory had to do with its answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Memory {
    Unused,
    Kept,
    /// Its first refusal of a token that it had accepted from memory.
    Dropped,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Call {
    Open(Session),
    /// `retry` stands for the `Idempotency-Key`.
    Refresh {
        session: Session,
        generation: u32,
        retry: Option<u32>,
    },
    Validate {
        session: Session,
        key: Key,
    },
    Revoke(Session),
    RevokeAll {
        subject: u32,
    },
    /// Asks for an authorization code.
    Authorize,
    /// Presents a code, which is known by the session that it opens.
    Spend(Session),
    CreateUser {
        subject: u32,
    },
    SignIn(Session),
    Lock {
        subject: u32,
    },
    Unlock {
        subject: u32,
    },
    Rotate,
    Invalidate(Key),
    ReadJwks,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer {
    /// Tokens, signed with this key.
    Issued(Key),
    /// A successor other than the one that this generation was given before.
    Forked,
    Replay,
    Valid,
    Revoked,
    UnknownKey,
    NoSuchSession,
    Done,
    Count(u32),
    Rotated {
        active: Key,
        retired: Key,
    },
    NotRetired,
    /// A sign-in was refused.
    Locked,
    /// The user was locked, or unlocked, already.
    AlreadySo,
    /// A code was refused as too old, when some clock may have had it so. Nothing is concluded from that.
    Expired,
    Keys(Vec<Key>),
    /// A 503, or a holder that cannot know.
    Unavailable,
    Silent(Silence),
    /// A reply that this call should never get, such as a 500.
    Unexpected(String),
}

impl Event {
    /// Whether the caller now knows that a token of `session`, signed with `key`, is no longer valid.
    pub fn shows_end_of(&self, session: Session, key: Key) -> bool {
        match (self.call, &self.answer) {
            (Call::Revoke(ended), Answer::Done)
            | (Call::Refresh { session: ended, .. } | Call::Spend(ended), Answer::Replay)
            | (Call::Validate { session: ended, .. }, Answer::Revoked) => ended == session,
            (Call::RevokeAll { subject }, Answer::Count(_)) | (Call::Lock { subject }, Answer::Done) => {
                subject == session.subject
            }
            (Call::Invalidate(ended), Answer::Done) | (Call::Validate { key: ended, .. }, Answer::UnknownKey) => {
                ended == key
            }
            _ => false,
        }
    }
}

impl Library {
    pub const ALL: [Self; 3] = [Self::Rust, Self::Python, Self::NodeJs];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "Rust",
            Self::Python => "Python",
            Self::NodeJs => "Node.js",
        }
    }
}

impl Memory {
    /// To follow the name of an answer.
    pub fn remark(self) -> &'static str {
        match self {
            Self::Unused => "",
            Self::Kept => ", from memory",
            Self::Dropped => ", having kept it",
        }
    }
}

impl Call {
    pub fn name(self) -> &'static str {
        match self {
            Self::Open(_) => "open",
            Self::Refresh { .. } => "refresh",
            Self::Validate { .. } => "validate",
            Self::Revoke(_) => "revoke",
            Self::RevokeAll { .. } => "revoke all",
            Self::Authorize => "authorize",
            Self::Spend(_) => "spend code",
            Self::CreateUser { .. } => "create user",
            Self::SignIn(_) => "sign in",
            Self::Lock { .. } => "lock",
            Self::Unlock { .. } => "unlock",
            Self::Rotate => "rotate",
            Self::Invalidate(_) => "invalidate",
            Self::ReadJwks => "read JWKS",
        }
    }
}

impl Answer {
    /// Otherwise the call may or may not have taken effect, at any time after it was made.
    pub fn is_definite(&self) -> bool {
        !matches!(self, Self::Expired | Self::Unavailable | Self::Silent(_) | Self::Unexpected(_))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Issued(_) | Self::Done | Self::Count(_) | Self::Rotated { .. } | Self::Keys(_) => "ok",
            Self::Forked => "forked",
            Self::Replay => "replay",
            Self::Valid => "valid",
            Self::Revoked => "revoked",
            Self::UnknownKey => "unknown key",
            Self::NoSuchSession => "no such session",
            Self::NotRetired => "not retired",
            Self::Locked => "locked",
            Self::AlreadySo => "already so",
            Self::Expired => "expired",
            Self::Unavailable => "503",
            Self::Silent(Silence::TimedOut) => "timed out",
            Self::Silent(_) => "disconnected",
            Self::Unexpected(_) => "unexpected",
        }
    }
}

impl fmt::Display for Session {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "s{}/{}", self.subject, self.slot)
    }
}

impl fmt::Display for Event {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [called, returned] = [self.called, self.returned].map(|time| time as f64 / 1e6);
        let (by, remark) = match self.by {
            Answerer::Node(node) => (format!("n{}", node + 1), ""),
            Answerer::Holder(library, memory) => (library.name().to_owned(), memory.remark()),
        };
        write!(out, "{called:.4} to {returned:.4} s, {by}: {}", self.call.name())?;
        match self.call {
            Call::Open(session) | Call::Revoke(session) | Call::Spend(session) | Call::SignIn(session) => {
                write!(out, " {session}")?
            }
            Call::Refresh { session, generation, retry } => {
                write!(out, " {session} generation {generation}")?;
                retry.map_or(Ok(()), |retry| write!(out, " with idempotency key {retry}"))?;
            }
            Call::Validate { session, key } => write!(out, " {session} of key {key}")?,
            Call::RevokeAll { subject } => write!(out, " of s{subject}")?,
            Call::CreateUser { subject } | Call::Lock { subject } | Call::Unlock { subject } => {
                write!(out, " s{subject}")?
            }
            Call::Invalidate(key) => write!(out, " key {key}")?,
            Call::Authorize | Call::Rotate | Call::ReadJwks => {}
        }
        match &self.answer {
            Answer::Issued(key) => write!(out, " -> signed with key {key}"),
            Answer::Count(count) => write!(out, " -> {count} ended"),
            Answer::Rotated { active, retired } => write!(out, " -> key {active} replaces key {retired}"),
            Answer::Keys(keys) => write!(out, " -> keys {keys:?}"),
            Answer::Unexpected(reply) => write!(out, " -> {reply}"),
            answer => write!(out, " -> {}{remark}", answer.name()),
        }
    }
}
