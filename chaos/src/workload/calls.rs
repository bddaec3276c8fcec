//! Each call on sessions and keys, what its replies mean, and the entry of any call in the history.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::Value;

use super::Workload;
use super::ledger::{Ledger, Origin, Token, Tokens};
use crate::cluster::{CLIENT_ID, CLIENT_SECRET};
use crate::history::{Answer, Answerer, Call, Event, Key, Session};
use crate::http::{Client, Reply, Request, Silence};

/// One client of one node.
pub struct Caller<'a> {
    pub(super) workload: &'a Workload<'a>,
    pub(super) node: usize,
    client: Client,
    pub(super) basic: String,
}

impl<'a> Caller<'a> {
    pub fn new(workload: &'a Workload<'a>, node: usize, patience: Duration) -> Self {
        let basic = format!("authorization: Basic {}\r\n", STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}")));
        Self { workload, node, client: Client::new(workload.cluster.nodes[node].address, patience), basic }
    }

    pub async fn open(&mut self, session: Session) -> Answer {
        let body = format!(r#"{{"subject":"s{}"}}"#, session.subject);
        let request = Request::new("POST", "/v1/sessions", &self.basic, &body);
        self.record(Call::Open(session), request, |reply, ledger| match reply.status {
            201 => opened(session, reply, ledger),
            _ => None,
        })
        .await
    }

    pub async fn refresh(&mut self, session: Session, generation: u32, retry: Option<u32>) -> Answer {
        let token = self.with_tokens(session, generation, |tokens| tokens.refresh.clone());
        let key = retry.map(|retry| format!("idempotency-key: {retry}\r\n")).unwrap_or_default();
        let (request, refused) = if self.workload.ledger.borrow().origin(session) == Origin::SignIn {
            (Request::new("POST", "/v1/auth/refresh", &key, &format!(r#"{{"refresh_token":"{token}"}}"#)), 401)
        } else {
            let body = format!("grant_type=refresh_token&refresh_token={token}");
            (Request::new("POST", "/oauth/token", &(key + &self.basic), &body), 400)
        };
        self.record(Call::Refresh { session, generation, retry }, request, |reply, ledger| match reply.status {
            200 => {
                let successor = tokens(&reply.json(), ledger)?;
                let answer = Answer::Issued(successor.key);
                Some(if ledger.refreshed(session, generation, successor) { answer } else { Answer::Forked })
            }
            status if status != refused => None,
            // RFC 6749 has one code for all three.
            _ if reply.body.contains("already used") => Some(Answer::Replay),
            _ if reply.body.contains("has been revoked") => Some(Answer::Revoked),
            _ if reply.body.contains("is unknown") => Some(Answer::NoSuchSession),
            _ => None,
        })
        .await
    }

    pub async fn validate(&mut self, token: Token) -> Answer {
        let mode = if self.workload.stale_reads { r#","consistency":"stale""# } else { "" };
        let (chain, text) = self.workload.look_up(token);
        let body = format!(r#"{{"token":"{text}"{mode}}}"#);
        let request = Request::new("POST", "/v1/validate", "", &body);
        self.record(chain.validation(), request, |reply, _| match reply.status {
            200 if reply.body.contains(r#""valid":true"#) => Some(Answer::Valid),
            401 if reply.body.contains(r#""code":"revoked""#) => Some(Answer::Revoked),
            401 if reply.body.contains(r#""code":"unknown_key""#) => Some(Answer::UnknownKey),
            _ => None,
        })
        .await
    }

    pub async fn delete(&mut self, session: Session) -> Answer {
        let path = format!("/v1/sessions/{}", self.workload.ledger.borrow().family(session).id);
        let request = Request::new("DELETE", &path, &self.basic, "");
        self.record(Call::Revoke(session), request, |reply, _| match reply.status {
            204 => Some(Answer::Done),
            404 => Some(Answer::NoSuchSession),
            _ => None,
        })
        .await
    }

    /// By refresh token: an access token whose key has been invalidated no longer names its session.
    pub async fn revoke(&mut self, session: Session) -> Answer {
        let body = self.with_tokens(session, 0, |tokens| format!("token={}", tokens.refresh));
        let request = Request::new("POST", "/oauth/revoke", &self.basic, &body);
        self.record(Call::Revoke(session), request, |reply, _| (reply.status == 200).then_some(Answer::Done)).await
    }

    pub async fn revoke_all(&mut self, subject: u32) -> Answer {
        let request = Request::new("DELETE", &format!("/v1/subjects/s{subject}/sessions"), &self.basic, "");
        let count = |reply: &Reply, _: &mut Ledger| Some(Answer::Count(reply.json()["revoked_count"].as_u64()? as u32));
        self.record(Call::RevokeAll { subject }, request, count).await
    }

    pub async fn rotate(&mut self) -> Answer {
        let request = Request::new("POST", "/v1/admin/keys/rotate", &self.workload.admin.header, "{}");
        self.record(Call::Rotate, request, |reply, ledger| {
            let body = (reply.status == 201).then(|| reply.json())?;
            let retired = ledger.key(body["previous_kid"].as_str()?);
            Some(Answer::Rotated { active: ledger.key(body["kid"].as_str()?), retired })
        })
        .await
    }

    pub async fn invalidate(&mut self, key: Key) -> Answer {
        let path = format!("/v1/admin/keys/{}", self.workload.ledger.borrow().kid(key));
        let request = Request::new("DELETE", &path, &self.workload.admin.header, "");
        self.record(Call::Invalidate(key), request, |reply, _| match reply.status {
            200 => Some(Answer::Done),
            409 if reply.body.contains("wrong_state") => Some(Answer::NotRetired),
            _ => None,
        })
        .await
    }

    pub async fn read_jwks(&mut self) -> Answer {
        self.record(Call::ReadJwks, Request::new("GET", "/.well-known/jwks.json", "", ""), |reply, ledger| {
            let body = reply.json();
            let keys = body["keys"].as_array()?.iter().filter(|key| key["kty"] == "EC");
            keys.map(|key| Some(ledger.key(key["kid"].as_str()?))).collect::<Option<_>>().map(Answer::Keys)
        })
        .await
    }

    fn with_tokens<T>(&self, session: Session, generation: u32, read: impl FnOnce(&Tokens) -> T) -> T {
        read(&self.workload.ledger.borrow().family(session).generations[generation as usize])
    }

    /// `read` gives `None` for a reply that the call should never get.
    pub(super) async fn record(
        &mut self,
        call: Call,
        request: Request,
        read: impl FnOnce(&Reply, &mut Ledger) -> Option<Answer>,
    ) -> Answer {
        let Workload { cluster, ledger, history, .. } = self.workload;
        let called = cluster.now();
        let reply = self.client.send(&request).await;
        let returned = cluster.now();
        let answer = match reply {
            Err(Silence::NotSent) => return Answer::Silent(Silence::NotSent),
            Err(silence) => Answer::Silent(silence),
            Ok(Reply { status: 503, .. }) => Answer::Unavailable,
            Ok(reply) => read(&reply, &mut ledger.borrow_mut())
                .unwrap_or_else(|| Answer::Unexpected(format!("{} {}", reply.status, reply.body))),
        };
        history.borrow_mut().push(Event {
            by: Answerer::Node(self.node),
            called,
            returned,
            call,
            answer: answer.clone(),
        });
        answer
    }
}

/// Enters a session whose first tokens are in `reply`.
pub(super) fn opened(session: Session, reply: &Reply, ledger: &mut Ledger) -> Option<Answer> {
    let tokens = tokens(&reply.json(), ledger)?;
    let (answer, claims) = (Answer::Issued(tokens.key), jwt_part(&tokens.access, 1)?);
    ledger.opened(session, claims["sid"].as_str()?.to_owned(), tokens);
    Some(answer)
}

fn jwt_part(token: &str, index: usize) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').nth(index)?).ok()?).ok()
}

pub(super) fn key_of(token: &str, ledger: &mut Ledger) -> Option<Key> {
    Some(ledger.key(jwt_part(token, 0)?["kid"].as_str()?))
}

fn tokens(body: &Value, ledger: &mut Ledger) -> Option<Tokens> {
    let access = body["access_token"].as_str()?;
    let key = key_of(access, ledger)?;
    Some(Tokens { access: access.to_owned(), refresh: body["refresh_token"].as_str()?.to_owned(), key })
}
