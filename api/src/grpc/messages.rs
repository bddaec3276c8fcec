//! The results of use cases, as gRPC messages.

use quorate_proto::public as pb;
use quorate_service::authz::{Decided, Decisions};
use quorate_service::events::FeedEvent;
use quorate_service::tenancy::{ANY_TENANT, SharedWith};
use quorate_service::tokens::{SessionInfo, Tokens};

pub(super) fn tokens(tokens: Tokens) -> pb::TokenResponse {
    pb::TokenResponse {
        access_token: tokens.access_token.expose().to_owned(),
        token_type: tokens.token_type.to_owned(),
        expires_in: tokens.expires_in,
        refresh_token: tokens.refresh_token.map(|token| token.expose().to_owned()).unwrap_or_default(),
        session_id: tokens.session_id.unwrap_or_default(),
        scope: tokens.scope.unwrap_or_default(),
    }
}

pub(super) fn session(info: SessionInfo) -> pb::Session {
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

pub(super) fn decisions(Decisions { results, position, delegation }: Decisions) -> pb::CheckResponse {
    let results =
        results.into_iter().map(|Decided { allowed, reason, source, policy_id, policy_of, expires_at, .. }| {
            pb::Decision {
                allowed,
                reason: reason.to_owned(),
                source: source.to_owned(),
                policy_id,
                policy_of,
                expires_at,
            }
        });
    let (subject, actor) = delegation.map(|it| (it.subject, it.actor)).unzip();
    pb::CheckResponse { results: results.collect(), position, subject, actor }
}

pub(super) fn event(event: FeedEvent) -> pb::RevocationEvent {
    pb::RevocationEvent {
        id: event.id.unwrap_or_default(),
        r#type: event.r#type,
        tenant_id: event.tenant_id,
        at: event.at,
        expires_at: event.expires_at,
        session_id: event.session_id,
        subject: event.subject,
        client_id: event.client_id,
        reason: event.reason,
        jti: event.jti,
        jti_prefix: event.jti_prefix,
        kid: event.kid,
        share_id: event.share_id,
        tenants: match event.tenants {
            Some(SharedWith::Everyone(_)) => vec![ANY_TENANT.to_owned()],
            Some(SharedWith::Listed(tenants)) => tenants,
            None => Vec::new(),
        },
        as_of: event.as_of,
        elapsed_ms: event.elapsed_ms,
    }
}
