//! A flow that is under way, sealed for one browser to carry between its steps.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::browser::Browser;
use super::request::AuthorizationRequest;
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

    pub(super) fn ticket(
        &self,
        reader: &Reader<'_>,
        request: &AuthorizationRequest,
        stage: Stage,
    ) -> Result<Secret, Error> {
        self.seal(reader, Purpose::SIGN_IN_TICKET, &Ticket { request: request.clone(), stage })
    }
}
