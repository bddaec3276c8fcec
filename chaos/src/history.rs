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

/// How many times a token is delegated on.
pub const MAX_DEPTH: usize = 2;

/// A credential, with all that it rests on. An API key counts as a session of its own, and each has one line of delegates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Chain {
    pub session: Session,
    /// 0 for the session's own token, or the API key.
    pub depth: u8,
    /// What signed each link, up to its own. Nothing signs an API key.
    keys: [Option<Key>; MAX_DEPTH + 1],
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
    /// Of an API key or a delegated token.
    ValidateDerived(Chain),
    Revoke(Session),
    RevokeAll {
        subject: u32,
    },
    /// Asks for an authorization code.
    Authorize,
    /// Presents a code, which is known by the session that it opens.
    Spend(Session),
    StartDevice,
    EnterUserCode,
    ApproveDevice(Session),
    /// Presents a device code, which is known by the session that it opens.
    Poll(Session),
    /// Presents an assertion, which is a subject of its own.
    Assert {
        subject: u32,
    },
    CreateApiKey(Session),
    RevokeApiKey(Session),
    /// Trades this for a token one link deeper.
    Delegate(Chain),
    RevokeDelegated(Chain),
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
    /// A device was told to go on waiting.
    Pending,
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
    /// A code or an assertion was refused for its age, when some clock may have had it so. Nothing is concluded from that.
    Expired,
    Keys(Vec<Key>),
    /// It was refused at a limit, which the model does not have. Nothing is concluded from that.
    Limited,
    /// A 503, or a holder that cannot know.
    Unavailable,
    Silent(Silence),
    /// A reply that this call should never get, such as a 500.
    Unexpected(String),
}

impl Event {
    /// Whether the caller now knows that this credential is no longer valid.
    pub fn shows_end_of(&self, chain: Chain) -> bool {
        let session = chain.session;
        match (self.call, &self.answer) {
            (Call::Revoke(ended) | Call::RevokeApiKey(ended), Answer::Done)
            | (Call::Refresh { session: ended, .. } | Call::Spend(ended), Answer::Replay)
            | (Call::Validate { session: ended, .. }, Answer::Revoked) => ended == session,
            (Call::RevokeAll { subject }, Answer::Count(_)) | (Call::Lock { subject }, Answer::Done) => {
                subject == session.subject
            }
            (Call::Invalidate(ended), Answer::Done) | (Call::Validate { key: ended, .. }, Answer::UnknownKey) => {
                chain.keys().any(|key| key == ended)
            }
            (Call::RevokeDelegated(ended), Answer::Done) | (Call::ValidateDerived(ended), Answer::Revoked) => {
                ended.session == session && ended.depth <= chain.depth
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

impl Chain {
    pub fn of_token(session: Session, key: Key) -> Self {
        Self { session, depth: 0, keys: std::array::from_fn(|depth| (depth == 0).then_some(key)) }
    }

    pub fn of_api_key(session: Session) -> Self {
        Self { session, depth: 0, keys: Default::default() }
    }

    /// The next link, signed with `key`. This one must be less than [`MAX_DEPTH`] deep.
    pub fn delegated(mut self, key: Key) -> Self {
        self.depth += 1;
        self.keys[usize::from(self.depth)] = Some(key);
        self
    }

    pub fn is_from_api_key(self) -> bool {
        self.keys[0].is_none()
    }

    pub fn own_key(self) -> Option<Key> {
        self.keys[usize::from(self.depth)]
    }

    pub fn keys(self) -> impl Iterator<Item = Key> {
        self.keys.into_iter().flatten()
    }

    pub fn earlier_keys(self) -> impl Iterator<Item = Key> {
        self.keys.into_iter().take(self.depth.into()).flatten()
    }

    pub fn validation(self) -> Call {
        match self.own_key().filter(|_| self.depth == 0) {
            Some(key) => Call::Validate { session: self.session, key },
            None => Call::ValidateDerived(self),
        }
    }
}

impl Call {
    /// What it is a validation of.
    pub fn validated(self) -> Option<Chain> {
        match self {
            Self::Validate { session, key } => Some(Chain::of_token(session, key)),
            Self::ValidateDerived(chain) => Some(chain),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Open(_) => "open",
            Self::Refresh { .. } => "refresh",
            Self::Validate { .. } => "validate",
            Self::ValidateDerived(chain) => match (chain.is_from_api_key(), chain.depth) {
                (true, 0) => "validate API key",
                (true, 1) => "validate delegated from API key",
                (true, _) => "validate delegated twice from API key",
                (false, ..=1) => "validate delegated",
                (false, _) => "validate delegated twice",
            },
            Self::Revoke(_) => "revoke",
            Self::RevokeAll { .. } => "revoke all",
            Self::Authorize => "authorize",
            Self::Spend(_) => "spend code",
            Self::StartDevice => "start device",
            Self::EnterUserCode => "enter user code",
            Self::ApproveDevice(_) => "approve device",
            Self::Poll(_) => "spend device code",
            Self::Assert { .. } => "spend assertion",
            Self::CreateApiKey(_) => "create API key",
            Self::RevokeApiKey(_) => "revoke API key",
            Self::Delegate(_) => "delegate",
            Self::RevokeDelegated(_) => "revoke delegated",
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
        !matches!(self, Self::Expired | Self::Limited | Self::Unavailable | Self::Silent(_) | Self::Unexpected(_))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Issued(_) | Self::Done | Self::Count(_) | Self::Rotated { .. } | Self::Keys(_) => "ok",
            Self::Forked => "forked",
            Self::Replay => "replay",
            Self::Pending => "pending",
            Self::Limited => "limited",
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

impl fmt::Display for Chain {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} link {} of keys {:?}", self.session, self.depth, self.keys().collect::<Vec<_>>())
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
            Call::Open(session)
            | Call::Revoke(session)
            | Call::Spend(session)
            | Call::SignIn(session)
            | Call::ApproveDevice(session)
            | Call::Poll(session)
            | Call::CreateApiKey(session)
            | Call::RevokeApiKey(session) => write!(out, " {session}")?,
            Call::Refresh { session, generation, retry } => {
                write!(out, " {session} generation {generation}")?;
                retry.map_or(Ok(()), |retry| write!(out, " with idempotency key {retry}"))?;
            }
            Call::Validate { session, key } => write!(out, " {session} of key {key}")?,
            Call::ValidateDerived(chain) | Call::Delegate(chain) | Call::RevokeDelegated(chain) => {
                write!(out, " {chain}")?
            }
            Call::RevokeAll { subject } => write!(out, " of s{subject}")?,
            Call::Assert { subject }
            | Call::CreateUser { subject }
            | Call::Lock { subject }
            | Call::Unlock { subject } => write!(out, " s{subject}")?,
            Call::Invalidate(key) => write!(out, " key {key}")?,
            Call::Authorize | Call::StartDevice | Call::EnterUserCode | Call::Rotate | Call::ReadJwks => {}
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
