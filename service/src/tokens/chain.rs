//! The claim `quorate_chain`: the credentials that a delegated token came from, oldest first. It stands only while each
//! of them does, so delegating takes no write, and ending any of them needs no rule of its own.

use quorate_domain::{AccessToken, Origin, SessionId, Timestamp, TokenId};
use serde::{Deserialize, Serialize};

pub(super) const CLAIM: &str = "quorate_chain";
/// How often a token can be delegated on.
pub(crate) const MAX_LENGTH: usize = 5;

/// As the claim has it.
#[derive(Serialize, Deserialize)]
pub(super) struct Link {
    pub jti: String,
    pub exp: u64,
    /// Absent for an API key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kid: Option<String>,
}

#[derive(Debug)]
pub(super) struct Ancestor {
    pub token: AccessToken,
    /// Empty for an API key.
    pub kid: String,
}

/// `session` is the one that the delegated token names, which can only be that of the first.
pub(super) fn ancestors(links: Vec<Link>, mut session: Option<SessionId>) -> Option<Vec<Ancestor>> {
    let read = |Link { jti, exp, kid }| {
        let origin = match (session.take(), &kid) {
            (Some(session), _) => Origin::Session(session),
            (None, Some(_)) => Origin::Client(TokenId::parse(&jti)?),
            (None, None) => Origin::ApiKey(TokenId::parse(&jti)?),
        };
        Some(Ancestor {
            token: AccessToken { origin, expires_at: Timestamp::from_seconds(exp) },
            kid: kid.unwrap_or_default(),
        })
    };
    (links.len() <= MAX_LENGTH).then(|| links.into_iter().map(read).collect())?
}
