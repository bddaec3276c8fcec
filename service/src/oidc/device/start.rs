//! The device authorization endpoint (RFC 8628 §3.1, §3.2).

use quorate_domain::SessionId;
use quorate_domain::model::{DeviceGrant, GrantType, StartDevice, command};
use serde::Serialize;
use utoipa::ToSchema;

use super::codes::{DeviceCode, UserCode};
use super::{LIFETIME, POLL_INTERVAL};
use crate::base::time::millis;
use crate::base::{Call, Error, Secret, random};
use crate::infra::Limit;
use crate::oidc::{AuthorizationRequest, BackChannel};
use crate::state::{Proposal, Reader};
use crate::tenancy::ClientCredentials;
use crate::tokens::sessions::device_of;

#[derive(Debug, Serialize, ToSchema)]
pub struct DeviceAuthorization {
    pub device_code: Secret,
    /// For the person to type.
    pub user_code: Secret,
    pub verification_uri: String,
    /// The same with the code, as for a QR code.
    pub verification_uri_complete: Secret,
    pub expires_in: u64,
    /// Seconds between polls.
    pub interval: u64,
}

impl BackChannel {
    /// Of `parameters`, only the scope, the audiences and the tenant count.
    pub async fn start_device(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        parameters: Vec<(String, String)>,
    ) -> Result<DeviceAuthorization, Error> {
        let credentials = &*self.assertions.check(call, credentials).await?;
        // Many devices can be behind one backend, so an address pays only for a caller that proves nothing.
        if self.store.peek(|reader| self.client_auth.authenticate(reader, credentials).is_err()) {
            self.limits.limit_address(call, Limit::Request).await?;
        }
        let request = AuthorizationRequest::of_device(&credentials.id, parameters);
        let (ruling, reply) =
            self.store.write(call, |reader| self.prepare(call, reader, credentials, &request)).await?;
        ruling.map(|_| reply).map_err(|refused| Error::refused(refused, "client"))
    }

    fn prepare(
        &self,
        call: &Call,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        request: &AuthorizationRequest,
    ) -> Result<Proposal<DeviceAuthorization>, Error> {
        let client = self.client_auth.identify(reader, credentials)?.with_grant(GrantType::DeviceCode)?;
        let (authorization, user_code) = (request.check_directly(reader)?, UserCode::draw()?);
        let code = DeviceCode { grant: user_code.id(reader)?, session: SessionId(random::bytes()?) };
        let verification_uri = reader.settings.url("/oauth/device");
        let reply = DeviceAuthorization {
            device_code: code.seal(reader, &client)?,
            user_code: Secret::new(user_code.shown()),
            verification_uri_complete: Secret::new(format!("{verification_uri}?user_code={}", user_code.shown())),
            verification_uri,
            expires_in: LIFETIME.as_secs(),
            interval: POLL_INTERVAL.as_secs(),
        };
        let grant = DeviceGrant {
            id: code.grant,
            session_id: code.session.0.to_vec(),
            tenant: request.get("tenant").unwrap_or_default().to_owned(),
            scope: authorization.scopes.join(" "),
            audience: authorization.audience,
            device_json: device_of(call),
            ..DeviceGrant::default()
        };
        let command = command::Kind::StartDevice(StartDevice { grant: Some(grant), ttl_ms: millis(LIFETIME) });
        Ok(Proposal { caller: client.caller(), command, keep: reply })
    }
}
