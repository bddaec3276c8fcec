//! A flow that is under way, sealed for one browser to carry between its steps.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::browser::Browser;
use super::request::{AuthorizationRequest, RESUME};
use crate::base::{Error, Secret};
use crate::identity::Checked;
use crate::state::{Purpose, Reader};

const LIFETIME_MS: u64 = 30 * 60_000;

pub(super) const STALE_PAGE: Error = Error::Denied {
    code: "invalid_ticket",
    detail: "this page has expired, or was opened in another browser or without cookies",
};

#[derive(Serialize, Deserialize)]
pub(super) struct Ticket {
    pub request: AuthorizationRequest,
    pub stage: Stage,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Stage {
    /// In a link, for a request that the browser must not be able to rewrite.
    Link,
    Address,
    Password,
    Otp {
        checked: Checked,
        identity: String,
    },
    /// The browser is at a provider.
    Upstream {
        provider: String,
        nonce: String,
        verifier: Secret,
        began_s: u64,
    },
    /// For the person who holds this session.
    Consent {
        session: String,
    },
}

impl Browser {
    pub(super) fn seal(
        &self,
        reader: &Reader<'_>,
        purpose: Purpose,
        contents: &impl Serialize,
    ) -> Result<Secret, Error> {
        reader.data_key()?.wrap(purpose, self.binding().expose(), &(reader.now.plus_ms(LIFETIME_MS).0, contents))
    }

    pub(super) fn open<T: DeserializeOwned>(
        &self,
        reader: &Reader<'_>,
        purpose: Purpose,
        sealed: &Secret,
    ) -> Result<T, Error> {
        let opened: Option<(u64, T)> = reader.data_key()?.unwrap(purpose, self.binding().expose(), sealed.expose());
        opened
            .filter(|(expires_at_ms, _)| reader.now.0 < *expires_at_ms)
            .map(|(_, contents)| contents)
            .ok_or(STALE_PAGE)
    }

    /// The query of a link that goes on with the request.
    pub(super) fn link(&self, reader: &Reader<'_>, request: &AuthorizationRequest) -> Result<String, Error> {
        if request.pushed().is_none() && request.device().is_none() {
            return Ok(request.query());
        }
        Ok(format!("{RESUME}={}", self.ticket(reader, request, Stage::Link)?.expose()))
    }

    /// The request that such a link stands for, with the way to sign in that the link adds.
    pub(super) fn resume(
        &self,
        reader: &Reader<'_>,
        link: &AuthorizationRequest,
    ) -> Result<AuthorizationRequest, Error> {
        let sealed = Secret::new(link.get(RESUME).unwrap_or_default().to_owned());
        let Ticket { request, stage: Stage::Link } = self.open(reader, Purpose::SIGN_IN_TICKET, &sealed)? else {
            return Err(STALE_PAGE);
        };
        let chosen = ["provider", "local_login"].into_iter().filter_map(|name| Some((name, link.get(name)?)));
        let is_open = request.get("provider").is_none();
        Ok(chosen.filter(|_| is_open).fold(request, |request, (name, value)| request.with(name, value)))
    }

    pub(super) fn ticket(
        &self,
        reader: &Reader<'_>,
        request: &AuthorizationRequest,
        stage: Stage,
    ) -> Result<Secret, Error> {
        self.seal(reader, Purpose::SIGN_IN_TICKET, &Ticket { request: request.clone(), stage })
    }
}
