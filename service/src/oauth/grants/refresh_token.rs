//! The refresh token grant (RFC 6749 §6). Rotation and reuse detection are in `tokens`, for sign-ins to use too.

use crate::base::{Call, Error};
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::{RefreshRequest, Refresher, Tokens};

/// Refreshes a client's session.
#[derive(Clone)]
pub(crate) struct RefreshTokenHandler {
    client_auth: ClientAuth,
    refresher: Refresher,
}

impl RefreshTokenHandler {
    pub fn new(client_auth: &ClientAuth, refresher: &Refresher) -> Self {
        Self { client_auth: client_auth.clone(), refresher: refresher.clone() }
    }

    pub async fn grant(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &RefreshRequest,
    ) -> Result<Tokens, Error> {
        self.refresher.refresh(call, request, |reader| self.client_auth.identify(reader, credentials)).await
    }
}
