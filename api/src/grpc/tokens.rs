//! The calls of `quorate.v1.Tokens`.

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use quorate_proto::public as pb;
use quorate_service::authz::Check;
use quorate_service::base::Rejection;
use quorate_service::infra::PageRequest;
use quorate_service::oauth::{ClientCredentialsGrant, Grant};
use quorate_service::tenancy::ClientCredentials;
use quorate_service::tokens::{
    Audience, Dpop, DpopProof, NewSession, RefreshRequest, ServiceTokenRequest, SessionScope, ValidateRequest,
};
use quorate_service::{Call, Error, Secret};
use serde::de::DeserializeOwned;
use tonic::{Request, Response, Status};

use super::messages::{decisions, event, session, tokens};
use super::status;
use crate::Shared;
use crate::extract::{basic, calling_service, check_depth};
use crate::routes::validate::dpop;

pub(super) struct Tokens(pub Shared);

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl pb::tokens_server::Tokens for Tokens {
    type WatchRevocationsStream = BoxStream<'static, Result<pb::RevocationEvent, Status>>;

    async fn open_session(&self, request: Request<pb::OpenSessionRequest>) -> Reply<pb::TokenResponse> {
        let (call, client, request) = from_client(request)?;
        let request = NewSession {
            subject: request.subject,
            claims: self.json("claims_json", &request.claims_json)?,
            audience: Some(Audience::Several(request.audience)),
            scope: request.scope,
            device: self.json("device_json", &request.device_json)?,
            tenant: request.tenant,
        };
        reply(self.0.service.sessions.open(&call, &client, &request).await, tokens)
    }

    async fn get_session(&self, request: Request<pb::GetSessionRequest>) -> Reply<pb::Session> {
        let (_, client, request) = from_client(request)?;
        reply(self.0.service.sessions.show(SessionScope::Client(&client), &request.session_id).await, session)
    }

    async fn list_sessions(&self, request: Request<pb::ListSessionsRequest>) -> Reply<pb::ListSessionsResponse> {
        let (_, client, request) = from_client(request)?;
        let client = client.for_tenant(request.tenant);
        let page = PageRequest { limit: request.limit.map(|limit| limit as usize), cursor: request.cursor };
        let page = self.0.service.sessions.list(SessionScope::Client(&client), &request.subject, &page).await;
        reply(page, |page| pb::ListSessionsResponse {
            items: page.items.into_iter().map(session).collect(),
            next: page.next,
        })
    }

    async fn revoke_session(&self, request: Request<pb::RevokeSessionRequest>) -> Reply<pb::RevokeSessionResponse> {
        let (call, client, request) = from_client(request)?;
        let ended = self.0.service.sessions.end(&call, SessionScope::Client(&client), &request.session_id).await;
        reply(ended, |()| pb::RevokeSessionResponse {})
    }

    async fn revoke_subject(&self, request: Request<pb::RevokeSubjectRequest>) -> Reply<pb::RevokeSubjectResponse> {
        let (call, client, request) = from_client(request)?;
        let client = client.for_tenant(request.tenant);
        let ended =
            self.0.service.sessions.end_subject(&call, SessionScope::Client(&client), &request.subject, None).await;
        reply(ended, |revoked_count| pb::RevokeSubjectResponse { revoked_count })
    }

    async fn refresh(&self, request: Request<pb::RefreshRequest>) -> Reply<pb::TokenResponse> {
        let (call, client, request) = from_client(request)?;
        let request = RefreshRequest {
            resources: Vec::new(),
            refresh_token: Secret::new(request.refresh_token),
            scope: request.scope,
            idempotency_key: request.idempotency_key.map(Secret::new),
        };
        reply(self.0.service.token_endpoint.grant(&call, &client, &Grant::RefreshToken(request), None).await, tokens)
    }

    async fn client_credentials(&self, request: Request<pb::ClientCredentialsRequest>) -> Reply<pb::TokenResponse> {
        let (call, client, request) = from_client(request)?;
        let client = client.for_tenant(request.tenant);
        let grant =
            Grant::ClientCredentials(ClientCredentialsGrant { scope: request.scope, audience: request.audience });
        reply(self.0.service.token_endpoint.grant(&call, &client, &grant, None).await, tokens)
    }

    async fn issue_service_token(&self, request: Request<pb::IssueServiceTokenRequest>) -> Reply<pb::TokenResponse> {
        let (_, client, request) = from_client(request)?;
        let request = ServiceTokenRequest {
            target_service: request.target_service,
            calling_service: None,
            tenant: request.tenant,
        };
        reply(self.0.service.service_tokens.issue(&client, &request).await, tokens)
    }

    async fn validate(&self, request: Request<pb::ValidateRequest>) -> Reply<pb::ValidateResponse> {
        let (_, mut extensions, request) = request.into_parts();
        let call: Call = extensions.remove().unwrap_or_default();
        let proof = request.dpop.map(|pb::DpopProof { proof, method, url, require_nonce }| DpopProof {
            proof: Secret::new(proof),
            method,
            url,
            require_nonce,
        });
        let request = ValidateRequest {
            dpop: dpop(proof.as_ref(), request.dpop_jkt.as_deref(), None).map_err(status)?,
            any_tenant: false,
            thumbprint: request.certificate_thumbprint.as_deref().or(call.thumbprint()),
            token: &request.token,
            audience: request.audience.as_deref(),
            tenant: request.tenant.as_deref(),
            consistency: request.consistency.as_deref(),
        };
        reply(self.0.service.validator.validate(&call, request).await, |verdict| match verdict {
            Ok(token) => {
                pb::ValidateResponse { valid: true, claims_json: token.claims().get().to_owned(), ..Default::default() }
            }
            Err(rejection) => pb::ValidateResponse {
                code: rejection.code().to_owned(),
                detail: rejection.to_string(),
                dpop_nonce: if let Rejection::NeedsNonce(nonce) = rejection {
                    nonce.to_string()
                } else {
                    String::new()
                },
                ..Default::default()
            },
        })
    }

    async fn introspect(&self, request: Request<pb::IntrospectRequest>) -> Reply<pb::IntrospectResponse> {
        let (call, client, request) = from_client(request)?;
        let (tenant, audience) = (request.tenant.as_deref(), request.audience.as_deref());
        reply(
            self.0.service.introspection.introspect(&call, &client, &request.token, tenant, audience).await,
            |members| pb::IntrospectResponse { active: members.is_some(), claims_json: members.unwrap_or_default() },
        )
    }

    async fn revoke(&self, request: Request<pb::RevokeRequest>) -> Reply<pb::RevokeResponse> {
        let (call, client, request) = from_client(request)?;
        reply(self.0.service.revoker.revoke(&call, &client, &request.token).await, |()| pb::RevokeResponse {})
    }

    async fn check(&self, request: Request<pb::CheckRequest>) -> Reply<pb::CheckResponse> {
        let (metadata, mut extensions, request) = request.into_parts();
        let (call, caller): (Call, _) =
            (extensions.remove().unwrap_or_default(), calling_service(&metadata.into_headers()));
        let checks =
            request.checks.into_iter().map(|pb::Check { action, resource, category, context_json, role, group }| {
                Ok(Check {
                    action,
                    resource,
                    category,
                    context: self.json("context_json", &context_json)?,
                    role,
                    group,
                })
            });
        let checks = checks.collect::<Result<Vec<_>, Status>>()?;
        let token = ValidateRequest {
            dpop: request.dpop_jkt.as_deref().map(Dpop::Key),
            any_tenant: false,
            token: &request.token,
            audience: request.audience.as_deref(),
            tenant: request.tenant.as_deref(),
            consistency: None,
            thumbprint: request.certificate_thumbprint.as_deref().or(call.thumbprint()),
        };
        reply(self.0.service.authorizer.check(&call, token, &caller, &checks).await, decisions)
    }

    async fn watch_revocations(
        &self,
        request: Request<pb::WatchRevocationsRequest>,
    ) -> Reply<Self::WatchRevocationsStream> {
        let (_, client, request) = from_client(request)?;
        let feed = self.0.service.feed.follow(client, request.tenant, request.last_event_id.as_deref()).await;
        reply(feed, |feed| feed.map(|next| next.map(event).map_err(status)).boxed())
    }

    async fn get_jwks(&self, _: Request<pb::GetJwksRequest>) -> Reply<pb::GetJwksResponse> {
        reply(self.0.service.keys.jwks().await, |jwks| pb::GetJwksResponse {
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
    let call: Call = extensions.remove().ok_or_else(|| status(Error::Internal("a call bypassed the edge")))?;
    let client = basic(&metadata.into_headers()).ok_or_else(|| status(Error::InvalidClient))?;
    let client = client.on(&call);
    Ok((call, client, message))
}

fn reply<T, M>(result: Result<T, Error>, render: impl FnOnce(T) -> M) -> Reply<M> {
    result.map(render).map(Response::new).map_err(status)
}
