//! Opening a session for a subject whom the client has already authenticated.

use quorate_domain::SessionId;
use quorate_domain::model::{OpenSession, SessionDetails, command};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::{Sessions, check_new_subject};
use crate::base::{Call, Error, random};
use crate::settings::{Settings, is_written_by_quorate};
use crate::state::store::count;
use crate::state::{Proposal, Reader};
use crate::tenancy::ClientCredentials;
use crate::tokens::issue::{choose_audience, choose_scope};
use crate::tokens::{Audience, Tokens};

const MAX_DEVICE_BYTES: usize = 2048;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSession {
    pub subject: String,
    /// Claims for the session's access tokens.
    #[schema(value_type = Option<Object>)]
    pub claims: Option<Map<String, Value>>,
    /// Among the client's audiences. By default its first, else its id.
    pub audience: Option<Audience>,
    /// Space-separated, and among the client's scopes. By default all of them.
    pub scope: Option<String>,
    /// An object or a string that describes the device. It is shown with the session and is not in its tokens.
    pub device: Option<Value>,
    /// For a shared client, the tenant that the session is of. Its own if absent.
    pub tenant: Option<String>,
}

impl Sessions {
    pub async fn open(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &NewSession,
    ) -> Result<Tokens, Error> {
        let credentials = &credentials.clone().for_tenant(request.tenant.clone());
        let claim = self.signer.claim_to_issue(credentials);
        let (ruling, tokens) =
            self.store.write_signed(call, claim, |reader| self.prepare(reader, credentials, request)).await?;
        let displaced = Some(count(ruling, "client")?).filter(|count| *count > 0);
        tracing::info!(
            session_id = tokens.session_id,
            subject = request.subject,
            client_id = credentials.id,
            displaced,
            correlation_id = call.correlation_id,
            "session opened"
        );
        Ok(tokens)
    }

    fn prepare(
        &self,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        request: &NewSession,
    ) -> Result<Proposal<Tokens>, Error> {
        let client = self.client_auth.authenticate(reader, credentials)?.with_sessions()?;
        let settings = reader.settings;
        check_new_subject(&request.subject)?;
        let details = SessionDetails {
            tenant: client.tenant.to_owned(),
            client_id: client.id.clone(),
            subject: request.subject.clone(),
            audience: choose_audience(reader, &client, request.audience.as_ref().map_or(&[], Audience::names))?,
            scope: choose_scope(&client.scopes, request.scope.as_deref())?,
            claims_json: request.claims.as_ref().map_or(Ok(String::new()), |claims| claims_json(claims, settings))?,
            device_json: device_json(request.device.as_ref())?,
            ..SessionDetails::default()
        };
        let (command, tokens) =
            self.signer.opening(reader, client, SessionId(random::bytes()?), details, settings.session_ttl)?;
        let command = OpenSession { by_address: request.subject.contains('@'), ..command };
        Ok(Proposal { caller: client.caller(), command: command::Kind::OpenSession(command), keep: tokens })
    }
}

fn claims_json(claims: &Map<String, Value>, settings: &Settings) -> Result<String, Error> {
    if let Some(name) =
        claims.keys().find(|name| is_written_by_quorate(name) || settings.token_claims.contains_key(*name))
    {
        return Err(Error::ReservedClaim(name.clone()));
    }
    if claims.is_empty() {
        return Ok(String::new());
    }
    serde_json::to_string(claims).map_err(|_| Error::Internal("claims could not be encoded"))
}

fn device_json(device: Option<&Value>) -> Result<String, Error> {
    let json = match device {
        None | Some(Value::Null) => return Ok(String::new()),
        Some(device @ (Value::Object(_) | Value::String(_))) => device.to_string(),
        Some(_) => return Err(Error::Invalid("device: it must be an object or a string".into())),
    };
    if json.len() > MAX_DEVICE_BYTES {
        return Err(Error::Invalid(format!("device: it must not exceed {MAX_DEVICE_BYTES} bytes of JSON")));
    }
    Ok(json)
}
