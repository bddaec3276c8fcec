//! Validation: is this token good now, and meant for this service? Locally if that can be known, else by asking.

use std::sync::Arc;

use reqwest::Method;

use crate::bodies::{ValidateRequest, read_valid};
use crate::client::Parts;
use crate::expected::Expected;
use crate::feed::{Feed, Standing};
use crate::jwt::Jwt;
use crate::lease::{Lease, Question, Yes};
use crate::nodes::Call;
use crate::{Caller, Claims, Error, Rejection, metrics};

/// Far above the cluster's default limit. It keeps a huge token from being parsed or passed on.
const MAX_TOKEN_BYTES: usize = 64 * 1024;
/// The same for a proof with its URL, which a node would take for this service's own mistake.
const MAX_PROOF_BYTES: usize = 24 * 1024;
const API_KEY_PREFIX: &str = "qak_";

impl Parts {
    /// The claims, and whether they were validated locally.
    pub async fn validate(&self, caller: &Caller) -> Result<(Arc<Claims>, bool), Error> {
        match self.recall(caller) {
            Some(claims) => Ok((claims, true)),
            // Boxed, so that an answer from memory does not carry the room for it.
            None => Box::pin(self.validate_afresh(caller)).await,
        }
    }

    /// The claims, if they are kept under a lease. Only those that were as expected have been.
    pub fn recall(&self, caller: &Caller) -> Option<Arc<Claims>> {
        let Yes::Valid(claims) = self.lease_for(caller)?.recall(Question::new(caller, None))? else { return None };
        self.valid_from_memory.increment(1);
        Some(claims)
    }

    /// A proof is good once, so an answer about one is neither kept nor shared with another request.
    fn lease_for(&self, caller: &Caller) -> Option<&Lease> {
        self.lease.as_ref().filter(|_| caller.possession.is_none())
    }

    async fn validate_afresh(&self, caller: &Caller) -> Result<(Arc<Claims>, bool), Error> {
        let has_proof = caller.possession.is_some();
        let known = match &self.feed {
            _ if caller.token.expose().len() > MAX_TOKEN_BYTES => Err(Rejection::Malformed),
            _ if caller.proof_bytes() > MAX_PROOF_BYTES => Err(Rejection::InvalidProof),
            _ if has_proof || caller.token.expose().starts_with(API_KEY_PREFIX) => Ok(None),
            Some(feed) if self.validates_locally => judge(feed, &self.expected, caller.token.expose()),
            _ => Ok(None),
        };
        let (claims, local) = match known.transpose() {
            Some(verdict) => (verdict.map(Arc::new).map_err(Error::from), true),
            None => {
                self.ask_whether_valid(caller).await.map_or_else(|no| (Err(no), false), |(yes, kept)| (Ok(yes), kept))
            }
        };
        // After a node's yes as well: it does not know which issuer is expected, and if it is given no thumbprint it
        // takes this service's own certificate for the caller's.
        let claims = claims
            .and_then(|claims| Ok(self.expected.admit(&claims, caller.thumbprint(), has_proof).map(|()| claims)?));
        metrics::validation(local, claims.as_ref().map_or_else(Error::code, |_| "valid"));
        Ok((claims?, local))
    }

    /// Also says whether the answer came from memory after all, as it does when another request has just asked.
    async fn ask_whether_valid(&self, caller: &Caller) -> Result<(Arc<Claims>, bool), Error> {
        let body = ValidateRequest { token: caller.token.expose(), terms: self.expected.terms(caller) };
        let by_http = async {
            let call = Call::new(Method::POST, "/v1/validate").correlated(&caller.correlation_id);
            Ok((Arc::new(read_valid(&self.nodes.call(call, |request| request.json(&body)).await?)?), false))
        };
        let Some(lease) = self.lease_for(caller) else { return by_http.await };
        let asked = async {
            match lease.ask(Question::new(caller, None), &body, &caller.correlation_id).await.transpose()? {
                Some((Yes::Valid(claims), kept)) => Ok((claims, kept)),
                _ => by_http.await,
            }
        };
        self.nodes.within_deadline(asked).await
    }
}

/// `None` if only the cluster can say.
fn judge(feed: &Feed, expected: &Expected, token: &str) -> Result<Option<Claims>, Rejection> {
    let jwt = Jwt::parse(token)?;
    let Some(key) = feed.key(jwt.kid()) else { return Ok(None) };
    let claims = jwt.verify(&key)?;
    if expected.needs_owner_of(&claims) {
        return Ok(None);
    }
    let standing = feed.read(|known| known.believes(&key, &claims).then(|| known.standing(&claims, jwt.kid())));
    match standing.flatten().unwrap_or(Standing::Unknown) {
        Standing::Good => Ok(Some(claims)),
        Standing::Dead(rejection) => Err(rejection),
        Standing::Unknown => Ok(None),
    }
}
