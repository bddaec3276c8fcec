//! API keys and delegated tokens: getting them, and revoking one link of a chain.

use serde_json::json;

use super::Workload;
use super::calls::{Caller, key_of};
use super::ledger::{Origin, Token};
use crate::cluster::{API_KEY_OWNERS, CLIENT_ID, EXCHANGE_GRANT};
use crate::history::{Answer, Call, Chain, MAX_DEPTH, Session};
use crate::http::Request;
use crate::random::Random;

const API_KEYS: &str = "/v1/tenants/default/api-keys";
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
/// Longer than any clock jump.
const API_KEY_LIFE_S: u64 = 400 * 86_400;

impl Workload<'_> {
    /// Any node is asked about the new credential at once.
    pub(super) async fn derive(&self, caller: &mut Caller<'_>, random: &mut Random) -> Option<Answer> {
        let (answer, chain) = if random.percent(20) {
            let session = self.ledger.borrow_mut().first_of_new_subject(Origin::ApiKey);
            (caller.create_api_key(session).await, Chain::of_api_key(session))
        } else {
            let token = self.ledger.borrow().token_to_delegate(random)?;
            let answer = caller.delegate(token).await;
            let Answer::Issued(key) = answer else { return Some(answer) };
            (answer, self.ledger.borrow().chain(token).delegated(key))
        };
        if self.ledger.borrow().has_derived(chain) {
            self.validate_anywhere(chain, random).await;
        }
        Some(answer)
    }

    /// Ends an API key or a delegated token, by revoking it or anything that it came from. Then its whole line is asked
    /// about.
    pub(super) async fn end_derived(&self, caller: &mut Caller<'_>, random: &mut Random) -> Option<Answer> {
        let depth = random.below(MAX_DEPTH + 1) as u8;
        let fits = |chain: Chain| chain.depth == depth && (depth > 0 || chain.is_from_api_key());
        let session = self.kept(fits, 90, random).map(|chain| chain.session).or_else(|| {
            let ledger = self.ledger.borrow();
            ledger.root(random).filter(|root| ledger.line(*root).into_iter().any(fits))
        })?;
        self.ledger.borrow_mut().begin_ending_line(session).then_some(())?;
        let (line, cut) = (self.ledger.borrow().line(session), random.below(usize::from(depth) + 1) as u8);
        let answer = match line.iter().find(|link| link.depth == cut) {
            Some(&link) => caller.revoke_link(link).await,
            None => caller.delete(session).await,
        };
        self.ledger.borrow_mut().spotlight(session);
        for link in line {
            self.validate_anywhere(link, random).await;
        }
        Some(answer)
    }

    async fn validate_anywhere(&self, chain: Chain, random: &mut Random) {
        self.rival(random).validate(Token::Derived(chain)).await;
    }
}

impl Caller<'_> {
    async fn revoke_link(&mut self, link: Chain) -> Answer {
        if link.depth == 0 {
            return self.revoke_api_key(link.session).await;
        }
        let body = format!("token={}", self.workload.look_up(Token::Derived(link)).1);
        let request = Request::new("POST", "/oauth/revoke", &self.basic, &body);
        self.record(Call::RevokeDelegated(link), request, |reply, _| (reply.status == 200).then_some(Answer::Done))
            .await
    }

    async fn create_api_key(&mut self, session: Session) -> Answer {
        let (field, owner) = owner_of(session);
        let name = format!("s{}", session.subject);
        let key = json!({ "name": name, field: owner, "audience": CLIENT_ID, "expires_in": API_KEY_LIFE_S });
        let request = Request::new("POST", API_KEYS, &self.workload.admin.header, &key.to_string());
        self.record(Call::CreateApiKey(session), request, |reply, ledger| match reply.status {
            201 => {
                let body = reply.json();
                ledger.created_api_key(session, body["id"].as_str()?.to_owned(), body["key"].as_str()?.to_owned());
                Some(Answer::Done)
            }
            409 if reply.body.contains("too_many") => Some(Answer::Limited),
            _ => None,
        })
        .await
    }

    async fn revoke_api_key(&mut self, session: Session) -> Answer {
        let path = format!("{API_KEYS}/{}", self.workload.ledger.borrow().api_key_id(session));
        let request = Request::new("DELETE", &path, &self.workload.admin.header, "");
        self.record(Call::RevokeApiKey(session), request, |reply, _| match reply.status {
            204 => Some(Answer::Done),
            404 => Some(Answer::Revoked),
            _ => None,
        })
        .await
    }

    async fn delegate(&mut self, token: Token) -> Answer {
        let (parent, text) = self.workload.look_up(token);
        let body = format!("grant_type={EXCHANGE_GRANT}&subject_token_type={ACCESS_TOKEN}&subject_token={text}");
        let request = Request::new("POST", "/oauth/token", &self.basic, &body);
        self.record(Call::Delegate(parent), request, |reply, ledger| match reply.status {
            200 => {
                let text = reply.json()["access_token"].as_str()?.to_owned();
                let key = key_of(&text, ledger)?;
                ledger.derived(parent.delegated(key), text);
                Some(Answer::Issued(key))
            }
            400 if reply.body.contains("been revoked") => Some(Answer::Revoked),
            400 if reply.body.contains("names no key") => Some(Answer::UnknownKey),
            _ => None,
        })
        .await
    }
}

/// The field that names an API key's owner, and the owner, who is also its subject.
pub(super) fn owner_of(api_key: Session) -> (&'static str, &'static str) {
    let user = API_KEY_OWNERS.get(api_key.subject as usize % (API_KEY_OWNERS.len() + 1));
    user.map_or(("client_id", CLIENT_ID), |user| ("user_id", user))
}
