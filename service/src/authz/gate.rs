//! Whether a gateway may let a request pass.

use quorate_domain::{Person, Request};
use quorate_raft::Consistency;

use super::check::{Authorizer, Check, Holder, certified_service};
use crate::base::input::{has_word, require};
use crate::base::{Call, Error};
use crate::tenancy::origins::admit_origin;
use crate::tokens::{ActiveToken, ValidateRequest};

/// What a gateway asks about a request that has a token.
pub struct Gate<'a> {
    pub token: ValidateRequest<'a>,
    /// If the token came in a cookie, on a request that a page of another origin made: that origin.
    pub foreign_origin: Option<String>,
    pub needs: &'a Needs,
}

/// What a caller must have, beside being known.
#[derive(Debug, Default)]
pub struct Needs {
    /// Space-separated. All are needed.
    pub scope: Option<String>,
    /// All must be allowed.
    pub checks: Vec<Check>,
}

impl Needs {
    /// It fails if they are malformed.
    pub(crate) fn requests(&self) -> Result<Vec<Request<'_>>, Error> {
        let requests = self.checks.iter().map(Check::request).collect::<Result<_, _>>()?;
        require("scope", self.scope.iter().all(|scope| !scope.trim().is_empty()), "not be empty").map(|()| requests)
    }

    fn check_scope(&self, granted: impl FnOnce() -> String) -> Result<(), Error> {
        let Some(needed) = &self.scope else { return Ok(()) };
        let granted = granted();
        let has_all = needed.split_ascii_whitespace().all(|scope| has_word(&granted, scope));
        let lacking = Error::Denied { code: "insufficient_scope", detail: "the token lacks a scope that is needed" };
        has_all.then_some(()).ok_or(lacking)
    }
}

impl Authorizer {
    /// The token, if the request may pass.
    pub async fn pass_gate(&self, call: &Call, gate: Gate<'_>) -> Result<ActiveToken, Error> {
        let requests = gate.needs.requests()?;
        let token = self.validator.validate(call, gate.token).await??;
        gate.needs.check_scope(|| token.claim("scope"))?;
        if let Some(origin) = &gate.foreign_origin {
            self.store
                .read(Consistency::Default, |reader| admit_origin(reader.tenant(token.tenant())?, Some(origin)))
                .await?;
        }
        let denial = self.first_denial(call, Holder::Token(&token), gate.needs, &requests).await?;
        denial.map_or(Ok(token), |code| Err(Error::Denied { code, detail: "the token's holder may not do this" }))
    }

    /// The same, for someone who is known by the cookie of a session with this scope.
    pub(crate) async fn pass_person(
        &self,
        call: &Call,
        person: &Person,
        scope: &str,
        needs: &Needs,
    ) -> Result<(), Error> {
        needs.check_scope(|| scope.to_owned())?;
        let denial = self.first_denial(call, Holder::Person(person), needs, &needs.requests()?).await?;
        denial.map_or(Ok(()), |code| Err(Error::Denied { code, detail: "your account does not have access to this" }))
    }

    async fn first_denial(
        &self,
        call: &Call,
        holder: Holder<'_>,
        needs: &Needs,
        requests: &[Request<'_>],
    ) -> Result<Option<&'static str>, Error> {
        if requests.is_empty() {
            return Ok(None);
        }
        let decisions = self.decide(call, holder, certified_service(call), &needs.checks, requests).await?;
        Ok(decisions.results.iter().find(|decided| !decided.allowed).map(|denial| denial.reason))
    }
}
