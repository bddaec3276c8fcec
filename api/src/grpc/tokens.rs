//! The calls of `quorate.v1.Tokens`.

use quorate_proto::public as pb;
use quorate_service::{
    Audience, Call, ClientCredentials, Error, NewSession, PageRequest, RefreshRequest, Secret, ServiceTokenRequest,
    SessionInfo, SessionScope, ValidateRequest,
};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tonic::{Request, Response, Status};

use super::status;
use crate::Shared;
use crate::extract::{basic, check_depth};

pub(super) struct Tokens(pub Shared);

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl pb::tokens_server::Tokens for Tokens {
    async fn open_session(&self, request: Request<pb::OpenSessionRequest>) -> Reply<pb::TokenResponse> {
        let (call, client, request) = from_client(request)?;
        let request = NewSession {
            subject: request.subject,
            claims: self.json("claims_json", &request.claims_json)?,
            audience: Some(Audience::Several(request.audience)),
            scope: request.scope,
            device: self.json("device_json", &request.device_json)?,
        };
        reply(self.0.service.open_session(&call, &client, &request).await, tokens)
    }

    async fn get_session(&self, request: Request<pb::GetSessionRequest>) -> Reply<pb::Session> {
        let (_, client, request) = from_client(request)?;
        reply(self.0.service.session(SessionScope::Client(&client), &request.session_id).await, session)
    }

    async fn list_sessions(&self, request: Request<pb::ListSessionsRequest>) -> Reply<pb::ListSessionsResponse> {
        let (_, client, request) = from_client(request)?;
        let page = PageRequest { limit: request.limit.map(|limit| limit as usize), cursor: request.cursor };
        let page = self.0.service.sessions(SessionScope::Client(&client), &request.subject, &page).await;
        reply(page, |page| pb::ListSessionsResponse {
            items: page.items.into_iter().map(session).collect(),
            next: page.next,
        })
    }

    async fn revoke_session(&self, request: Request<pb::RevokeSessionRequest>) -> Reply<pb::RevokeSessionResponse> {
        let (call, client, request) = from_client(request)?;
        let ended = self.0.service.end_session(&call, SessionScope::Client(&client), &request.session_id).await;
        reply(ended, |()| pb::RevokeSessionResponse {})
    }

    async fn revoke_subject(&self, request: Request<pb::RevokeSubjectRequest>) -> Reply<pb::RevokeSubjectResponse> {
        let (call, client, request) = from_client(request)?;
        let ended = self.0.service.end_subject(&call, SessionScope::Client(&client), &request.subject, None).await;
        reply(ended, |revoked_count| pb::RevokeSubjectResponse { revoked_count })
    }

    async fn refresh(&self, request: Request<pb::RefreshRequest>) -> Reply<pb::TokenResponse> {
        let (call, client, request) = from_client(request)?;
        let request = RefreshRequest {
            refresh_token: Secret::new(request.refresh_token),
            scope: request.scope,
            idempotency_key: request.idempotency_key.map(Secret::new),
        };
        reply(self.0.service.refresh(&call, &client, &request).await, tokens)
    }

    async fn client_credentials(&self, request: Request<pb::ClientCredentialsRequest>) -> Reply<pb::TokenResponse> {
        let (_, client, request) = from_client(request)?;
        reply(self.0.service.client_credentials(&client, request.scope.as_deref(), &request.audience).await, tokens)
    }

    async fn issue_service_token(&self, request: Request<pb::IssueServiceTokenRequest>) -> Reply<pb::TokenResponse> {
        let (_, client, request) = from_client(request)?;
        let request = ServiceTokenRequest { target_service: request.target_service, calling_service: None };
        reply(self.0.service.service_token(&client, &request).await, tokens)
    }

    async fn validate(&self, request: Request<pb::ValidateRequest>) -> Reply<pb::ValidateResponse> {
        let request = request.get_ref();
        let request = ValidateRequest {
            token: &request.token,
            audience: request.audience.as_deref(),
            tenant: request.tenant.as_deref(),
            consistency: request.consistency.as_deref(),
        };
        reply(self.0.service.validate(request).await, |verdict| match verdict {
            Ok(verified) => pb::ValidateResponse {
                valid: true,
                claims_json: verified.claims().get().to_owned(),
                ..Default::default()
            },
            Err(rejection) => pb::ValidateResponse {
                code: rejection.code().to_owned(),
                detail: rejection.to_string(),
                ..Default::default()
            },
        })
    }

    async fn introspect(&self, request: Request<pb::IntrospectRequest>) -> Reply<pb::IntrospectResponse> {
        let (_, client, request) = from_client(request)?;
        reply(self.0.service.introspect(&client, &request.token).await, |members| pb::IntrospectResponse {
            active: members.is_some(),
            claims_json: members.map(|members| Value::Object(members).to_string()).unwrap_or_default(),
        })
    }

    async fn revoke(&self, request: Request<pb::RevokeRequest>) -> Reply<pb::RevokeResponse> {
        let (call, client, request) = from_client(request)?;
        reply(self.0.service.revoke(&call, &client, &request.token).await, |()| pb::RevokeResponse {})
    }

    async fn get_jwks(&self, _: Request<pb::GetJwksRequest>) -> Reply<pb::GetJwksResponse> {
        reply(self.0.service.jwks().await, |jwks| pb::GetJwksResponse {
            jwks_json: jwks.json.clone(),
            etag: jwks.etag.clone(),
        })
    }
}

impl Tokens {
    /// Reads a field that holds JSON, where empty means absent.
    fn json<T: DeserializeOwned>(&self, field: &str, text: &str) -> Result<Option<T>, Status> {
        if text.is_empty() {
            return Ok(None);
        }
        check_depth(text.as_bytes(), &self.0.settings)
            .and_then(|()| serde_json::from_str(text).map_err(|error| error.to_string()))
            .map_err(|problem| status(Error::Invalid(format!("{field}: {problem}"))))
    }
}

fn from_client<T>(request: Request<T>) -> Result<(Call, ClientCredentials, T), Status> {
    let (metadata, mut extensions, message) = request.into_parts();
    let call = extensions.remove().ok_or_else(|| status(Error::Internal("a call bypassed the edge")))?;
    let client = basic(&metadata.into_headers()).ok_or_else(|| status(Error::InvalidClient))?;
    Ok((call, client, message))
}

fn reply<T, M>(result: Result<T, Error>, render: impl FnOnce(T) -> M) -> Reply<M> {
    result.map(render).map(Response::new).map_err(status)
}

fn tokens(tokens: quorate_service::Tokens) -> pb::TokenResponse {
    pb::TokenResponse {
        access_token: tokens.access_token.expose().to_owned(),
        token_type: tokens.token_type.to_owned(),
        expires_in: tokens.expires_in,
        refresh_token: tokens.refresh_token.map(|token| token.expose().to_owned()).unwrap_or_default(),
        session_id: tokens.session_id.unwrap_or_default(),
        scope: tokens.scope.unwrap_or_default(),
    }
}

fn session(info: SessionInfo) -> pb::Session {
    pb::Session {
        session_id: info.session_id,
        subject: info.subject,
        client_id: info.client_id,
        tenant_id: info.tenant_id,
        status: info.status.to_owned(),
        audience: info.audience,
        scope: info.scope,
        device_json: info.device.map(|device| device.to_string()).unwrap_or_default(),
        created_at: info.created_at,
        last_used_at: info.last_used_at,
        expires_at: info.expires_at,
        revoked_at: info.revoked_at.unwrap_or_default(),
        revoked_by: info.revoked_by.unwrap_or_default(),
        revoked_reason: info.revoked_reason.unwrap_or_default(),
    }
}
