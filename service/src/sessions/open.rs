//! Opening a session for a subject whom the client has already authenticated.

use quorate_domain::model::{OpenSession, SessionDetails, command};
use quorate_domain::{Salt, SessionId};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::check_subject;
use crate::consensus::{Proposal, Reader, count};
use crate::grants::SERVICE_PREFIX;
use crate::issue::{Draft, choose_audience, choose_scope, is_written_by_quorate};
use crate::refresh_token::RefreshToken;
use crate::time::millis;
use crate::{Audience, Call, ClientCredentials, Error, Service, Settings, Tokens, random};

const MAX_DEVICE_BYTES: usize = 2048;
/// Room for the generation in `jti` to grow, so that a session that can be opened can also be refreshed.
const GENERATION_HEADROOM_BYTES: usize = 16;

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
}

impl Service {
    pub async fn open_session(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &NewSession,
    ) -> Result<Tokens, Error> {
        let (ruling, tokens) = self.write(call, |reader| prepare(reader, credentials, request)).await?;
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
}

fn prepare(
    reader: &Reader<'_>,
    credentials: &ClientCredentials,
    request: &NewSession,
) -> Result<Proposal<Tokens>, Error> {
    let client = reader.authenticate(credentials)?.with_sessions()?;
    let settings = reader.settings;
    check_subject(&request.subject)?;
    if request.subject.trim_start().to_ascii_lowercase().starts_with(SERVICE_PREFIX) {
        return Err(Error::Invalid(format!("subject: {SERVICE_PREFIX:?} starts the subjects of service tokens only")));
    }
    let claims = request.claims.clone().unwrap_or_default();
    let details = SessionDetails {
        tenant: client.tenant.clone(),
        client_id: client.id.clone(),
        subject: request.subject.clone(),
        audience: choose_audience(&client, request.audience.as_ref().map_or(&[], Audience::names))?,
        scope: choose_scope(&client.scopes, request.scope.as_deref())?,
        claims_json: claims_json(&claims, settings)?,
        device_json: device_json(request.device.as_ref())?,
    };

    let (id, salt) = (SessionId(random::bytes()?), Salt(random::bytes()?));
    let mut issued = reader.issue(Draft {
        client: &client,
        subject: &details.subject,
        audience: &details.audience,
        scope: &details.scope,
        jti: id.jti(0),
        sid: Some(id.to_string()),
        lifetime: settings.access_ttl(&client).min(settings.session_ttl),
        claims,
    })?;
    settings.check_token_size(issued.tokens.access_token.expose().len() + GENERATION_HEADROOM_BYTES)?;
    issued.tokens.refresh_token = Some(RefreshToken::encode(reader.data_key()?, id, salt, 0));

    let command = OpenSession {
        id: id.0.to_vec(),
        salt: salt.0.to_vec(),
        details: Some(details),
        token: Some(issued.signed),
        refresh_ttl_ms: millis(settings.refresh_ttl(&client)),
        session_ttl_ms: millis(settings.session_ttl),
        max_sessions: settings.max_sessions_per_subject,
    };
    Ok(Proposal { caller: client.caller(), command: command::Kind::OpenSession(command), keep: issued.tokens })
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
