//! What the feed has told of a client's tenants, and what follows from it for a token. It does no I/O.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use boot_time::Instant;

use super::events::{Event, Guests, Position, Time};
use crate::jwt::Key;
use crate::time::{millis, now_ms};
use crate::{Claims, Rejection};

/// A token that was being issued while a policy changed can outlive the event's `expires_at` by a moment.
const GRACE_MS: u64 = 120_000;
const SWEEP_INTERVAL_MS: u64 = 60_000;

#[derive(Default)]
pub(crate) struct Known {
    pub(super) tenant: String,
    pub(super) guests: Option<Guests>,
    pub(super) keys: HashMap<String, Arc<Key>>,
    /// The last one. After a reset there is none, and nothing may be trusted.
    pub(super) heartbeat: Option<Heartbeat>,
    sessions: Expiring,
    tokens: Expiring,
    clients: Expiring,
    shares: Expiring,
    /// These never expire: whoever holds a leaked key can sign tokens that outlive the event.
    revoked_keys: HashSet<String>,
    /// The latest for each user, and under `None` for everyone.
    changes: HashMap<Option<String>, Change>,
    swept_at_ms: u64,
}

/// Names, each with the time after which it no longer matters.
type Expiring = HashMap<String, u64>;

pub(super) struct Heartbeat {
    pub position: Position,
    /// By the cluster's clock.
    pub as_of_ms: u64,
    /// By ours, and never later than the truth.
    pub as_of: Instant,
}

#[derive(Default)]
struct Change {
    number: u64,
    at_ms: u64,
    expires_at_ms: u64,
}

/// Of a token whose signature is good.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Good,
    Dead(Rejection),
    /// Only the cluster can say.
    Unknown,
}

impl Known {
    /// Whoever holds an imported key can sign any tenant and audience, and leave the shares out. So such a key is
    /// believed only if it and the token are both of this client's own tenant.
    pub fn believes(&self, key: &Key, claims: &Claims) -> bool {
        key.tenant.as_ref().is_none_or(|tenant| *tenant == self.tenant && *tenant == claims.tenant_id)
    }

    pub fn standing(&self, claims: &Claims, kid: &str) -> Standing {
        let session_revoked = claims.session_names().any(|id| self.sessions.contains_key(id));
        let unshared = claims.shares().any(|id| self.shares.contains_key(id));
        let followed = claims.tenant_id == self.tenant || self.guests.iter().any(|it| it.include(&claims.tenant_id));
        let links = |member: &'static str| claims.chain().iter().filter_map(move |link| link[member].as_str());
        let token_revoked = links("jti").chain([&*claims.token_id]).any(|jti| self.tokens.contains_key(jti));
        if !followed || links("kid").chain([kid]).any(|kid| self.revoked_keys.contains(kid)) {
            Standing::Unknown
        } else if claims.expires_at_ms() <= self.now_ms() {
            Standing::Dead(Rejection::Expired)
        } else if session_revoked || unshared || token_revoked {
            Standing::Dead(Rejection::Revoked)
        } else if self.clients.contains_key(&claims.client_id) {
            // Its sessions' events come later, and a new client may have taken its id.
            Standing::Unknown
        } else if !claims.chain().is_empty() && !self.clients.is_empty() {
            // A chain does not say whose session it began in, so any client's end may be its end.
            Standing::Unknown
        } else {
            Standing::Good
        }
    }

    /// Whether an answer that reflected `position` has missed no change to this user's policies.
    pub fn unchanged_since(&self, claims: &Claims, position: &str) -> bool {
        let (Some(position), Some(heartbeat)) = (Position::parse(position), &self.heartbeat) else { return false };
        position.epoch == heartbeat.position.epoch
            && self.changes(claims).all(|change| change.number <= position.number)
    }

    pub fn unchanged_since_issue(&self, claims: &Claims, skew: Duration) -> bool {
        let issued_at_ms = claims.issued_at.saturating_mul(1000).saturating_sub(millis(skew));
        self.changes(claims).all(|change| change.at_ms < issued_at_ms)
    }

    /// Never behind the cluster, which forgets a revocation once it takes the token to have expired.
    pub fn now_ms(&self) -> u64 {
        now_ms().max(self.heartbeat.as_ref().map_or(0, |heartbeat| heartbeat.as_of_ms))
    }

    pub(super) fn age(&self) -> Option<Duration> {
        self.heartbeat.as_ref().map(|heartbeat| heartbeat.as_of.elapsed())
    }

    /// Takes a revocation or a change. One that comes twice does no harm.
    pub(super) fn learn(&mut self, event: Event) {
        let (names, name, Time(expires_at_ms)) = match event {
            Event::SessionRevoked { session_id, expires_at } => (&mut self.sessions, session_id, expires_at),
            Event::TokenRevoked { jti, expires_at } => (&mut self.tokens, jti, expires_at),
            Event::ClientRevoked { client_id, expires_at } => (&mut self.clients, client_id, expires_at),
            Event::ShareRevoked { share_id, expires_at } => (&mut self.shares, share_id, expires_at),
            Event::KeyRevoked { kid } => {
                self.keys.remove(&kid);
                self.revoked_keys.insert(kid);
                return;
            }
            Event::PolicyChanged { id, subject, at, expires_at } => {
                let change = self.changes.entry(subject).or_default();
                change.number = change.number.max(id.number);
                change.at_ms = change.at_ms.max(at.0);
                change.expires_at_ms = change.expires_at_ms.max(expires_at.0);
                return;
            }
            Event::Reset | Event::Heartbeat { .. } | Event::Error { .. } => return,
        };
        let kept_until_ms = names.entry(name).or_default();
        *kept_until_ms = expires_at_ms.max(*kept_until_ms);
    }

    pub(super) fn beat(&mut self, heartbeat: Heartbeat) {
        let now_ms = heartbeat.as_of_ms;
        self.heartbeat = Some(heartbeat);
        if now_ms.abs_diff(self.swept_at_ms) >= SWEEP_INTERVAL_MS {
            self.swept_at_ms = now_ms;
            let matters = |expires_at_ms: u64| now_ms < expires_at_ms.saturating_add(GRACE_MS);
            for names in [&mut self.sessions, &mut self.tokens, &mut self.clients, &mut self.shares] {
                names.retain(|_, expires_at_ms| matters(*expires_at_ms));
            }
            self.changes.retain(|_, change| matters(change.expires_at_ms));
        }
    }

    /// The user's id is in `user_id` where `sub` is their address. But a client that opens a session can write any
    /// `user_id`, and then the id is `sub`. So both count.
    fn changes(&self, claims: &Claims) -> impl Iterator<Item = &Change> {
        [None, Some(claims.subject.clone()), claims.user_id()].into_iter().filter_map(|user| self.changes.get(&user))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// In 2096, so that this machine's clock is behind the cluster's.
    const NOW_S: u64 = 4_000_000_000;

    fn claims() -> Claims {
        serde_json::from_value(json!({
            "iss": "i", "sub": "ada@example.com", "user_id": 7, "aud": "api", "iat": NOW_S, "exp": NOW_S + 900,
            "jti": "s-1", "sid": "s", "client_id": "app", "tenant_id": "default",
        }))
        .unwrap()
    }

    fn heartbeat(seconds: u64) -> Heartbeat {
        Heartbeat { position: Position::parse("1-9").unwrap(), as_of_ms: seconds * 1000, as_of: Instant::now() }
    }

    fn knowing(event: Event) -> Known {
        let mut known = Known { tenant: "default".into(), ..Known::default() };
        known.learn(event);
        known.beat(heartbeat(NOW_S));
        known
    }

    fn change(subject: Option<&str>, at_s: u64) -> Event {
        let (id, subject) = (Position::parse("1-5").unwrap(), subject.map(str::to_owned));
        Event::PolicyChanged { id, subject, at: Time(at_s * 1000), expires_at: Time(u64::MAX) }
    }

    #[test]
    fn an_answer_is_outdated_by_a_later_change_for_its_user_or_for_all_and_by_a_new_epoch() {
        for subject in [None, Some("7"), Some("ada@example.com")] {
            let known = knowing(change(subject, NOW_S));
            let current = ["1-4", "1-5", "1-12", "2-12", "junk"].map(|at| known.unchanged_since(&claims(), at));
            assert_eq!(current, [false, true, true, false, false]);
        }
        assert!(knowing(change(Some("bob"), NOW_S)).unchanged_since(&claims(), "1-4"));
    }

    #[test]
    fn claims_are_doubted_from_a_little_before_their_token_was_issued() {
        let trusted = |at_s| knowing(change(Some("7"), at_s)).unchanged_since_issue(&claims(), Duration::from_secs(30));
        assert_eq!([NOW_S - 31, NOW_S - 30, NOW_S + 1].map(trusted), [true, false, false]);
    }

    #[test]
    fn a_delegated_token_is_good_only_while_each_link_is() {
        let delegated: Claims = serde_json::from_value(json!({
            "iss": "i", "sub": "ada", "aud": "api", "iat": NOW_S, "exp": NOW_S + 900, "jti": "c2", "sid": "s",
            "client_id": "second", "tenant_id": "default",
            "quorate_chain": [{ "jti": "s-1", "kid": "k0" }, { "jti": "c1", "kid": "k1" }],
        }))
        .unwrap();
        let (expires_at, revoked) = (Time(u64::MAX), Standing::Dead(Rejection::Revoked));
        for (event, standing) in [
            (Event::SessionRevoked { session_id: "s".into(), expires_at }, revoked),
            (Event::TokenRevoked { jti: "c1".into(), expires_at }, revoked),
            (Event::TokenRevoked { jti: "c3".into(), expires_at }, Standing::Good),
            (Event::KeyRevoked { kid: "k0".into() }, Standing::Unknown),
            (Event::KeyRevoked { kid: "k3".into() }, Standing::Good),
            (Event::ClientRevoked { client_id: "app".into(), expires_at }, Standing::Unknown),
        ] {
            assert_eq!(knowing(event).standing(&delegated, "k2"), standing);
        }
    }

    #[test]
    fn a_revocation_is_forgotten_only_when_its_token_has_expired_even_by_a_slow_clock() {
        let expires_at = Time(claims().expires_at_ms());
        let mut known = knowing(Event::SessionRevoked { session_id: "s".into(), expires_at });
        known.beat(heartbeat(NOW_S + 899));
        assert_eq!(known.standing(&claims(), "k"), Standing::Dead(Rejection::Revoked));

        known.beat(heartbeat(NOW_S + 2000));
        assert!(known.sessions.is_empty());
        assert_eq!(known.standing(&claims(), "k"), Standing::Dead(Rejection::Expired));
    }
}
