//! Token exchange (RFC 8693): a provider's token for a session.

use quorate_domain::model::{Factor, GrantType, Provider, SessionDetails, SessionKind, command};
use quorate_domain::{SessionId, TenantView};
use quorate_raft::Consistency;
use serde_json::Value;

use crate::base::input::require;
use crate::base::jws::Jws;
use crate::base::{Call, Error, Secret, random};
use crate::identity::federation::goes_by;
use crate::identity::{Federation, SignInLog, Upstream, UpstreamIdentity};
use crate::infra::Limit;
use crate::state::store::count;
use crate::state::{Proposal, Reader, Store};
use crate::tenancy::{ClientAuth, ClientCredentials, Limits};
use crate::tokens::claims::factors_elsewhere;
use crate::tokens::issue::{choose_audience, choose_scope};
use crate::tokens::sessions::device_of;
use crate::tokens::shares::shares_for;
use crate::tokens::{Signer, Tokens};

pub(super) const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const ID_TOKEN: &str = "urn:ietf:params:oauth:token-type:id_token";
pub(super) const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
/// Room for a person who has thousands of groups.
const MAX_TOKEN_BYTES: usize = 256 << 10;

const UNTRUSTED: Error = Error::InvalidGrant(
    "the tenant trusts no provider for this token, and it is no access token or API key of this cluster's",
);

#[derive(Debug, Default)]
pub struct Exchange {
    pub subject_token: Secret,
    pub subject_token_type: Option<String>,
    pub requested_token_type: Option<String>,
    pub issuer_hint: Option<String>,
    pub audience: Vec<String>,
    pub scope: Option<String>,
    /// The rest is for delegation.
    pub actor_token: Option<Secret>,
    pub actor_token_type: Option<String>,
    /// What the subject token came with, if it is bound.
    pub subject_certificate_thumbprint: Option<String>,
    pub subject_dpop_jkt: Option<String>,
}

/// Opens a session for a provider's token.
#[derive(Clone)]
pub(crate) struct TokenExchangeHandler {
    store: Store,
    client_auth: ClientAuth,
    limits: Limits,
    signer: Signer,
    sign_in_log: SignInLog,
    federation: Federation,
}

impl TokenExchangeHandler {
    pub fn new(
        store: &Store,
        client_auth: &ClientAuth,
        limits: &Limits,
        signer: &Signer,
        sign_in_log: &SignInLog,
        federation: &Federation,
    ) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            limits: limits.clone(),
            signer: signer.clone(),
            sign_in_log: sign_in_log.clone(),
            federation: federation.clone(),
        }
    }

    pub async fn grant(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &Exchange,
    ) -> Result<Tokens, Error> {
        let has_actor = request.actor_token.is_some() || request.actor_token_type.is_some();
        require("actor_token", !has_actor, "be absent, unless the subject_token is one of this issuer's own")?;
        let subject = self.check_subject(call, credentials, request).await;
        // Many people can come through one backend, so an address pays only for a caller that proves nothing.
        match &subject {
            Ok((upstream, Some(Ok(claims)))) => self.limit_person(call, upstream, &claims["sub"]).await?,
            _ if self.is_authenticated(credentials) => {
                self.limits
                    .limit_account(call, Limit::Request, "", &format!("exchanges by {}", credentials.id))
                    .await?;
            }
            _ => self.limits.limit_address(call, Limit::Callback).await?,
        }
        let (upstream, claims) = subject?;
        let opened = async {
            let identity = self.identify(call, &upstream, request, claims.transpose()?).await?;
            self.open_exchanged(call, credentials, request, &upstream, &identity).await
        };
        let refused =
            |error: &Error| self.sign_in_log.record(call, &upstream.provider.tenant, "exchange", None, Some(error));
        opened.await.inspect_err(refused).map_err(|error| match error {
            Error::Locked => Error::InvalidGrant("the user is locked"),
            Error::Denied { code: "not_linked", detail } => Error::InvalidGrant(detail),
            other if other == Error::SECOND_FACTOR_REQUIRED => {
                Error::InvalidGrant("the tenant requires a second factor, and the token's amr does not have mfa")
            }
            other => other,
        })
    }

    fn is_authenticated(&self, credentials: &ClientCredentials) -> bool {
        let known = |reader: &Reader<'_>| self.client_auth.authenticate(reader, credentials).is_ok_and(|it| !it.public);
        !credentials.is_hosted() && self.store.peek(known)
    }

    async fn limit_person(&self, call: &Call, upstream: &Upstream, subject: &Value) -> Result<(), Error> {
        let Provider { tenant, id, .. } = &upstream.provider;
        self.limits.limit_account(call, Limit::Callback, tenant, &format!("{id} {subject}")).await
    }

    /// The token's provider, and unless the token is opaque, its claims or why they do not hold.
    async fn check_subject(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &Exchange,
    ) -> Result<(Upstream, Option<Result<Value, Error>>), Error> {
        let (token, kind) = (&request.subject_token, request.subject_token_type.as_deref());
        require("subject_token", token.expose().len() <= MAX_TOKEN_BYTES, "have at most 256 KiB")?;
        require(
            "subject_token_type",
            matches!(kind, None | Some(ACCESS_TOKEN | ID_TOKEN | JWT)),
            "name an access token, an ID token or a JWT",
        )?;
        require(
            "requested_token_type",
            matches!(request.requested_token_type.as_deref(), None | Some(ACCESS_TOKEN)),
            "name an access token",
        )?;

        // Only to choose whose keys to check it with.
        let unverified = Jws::parse(token.expose()).map(|jws| jws.claims);
        // A tenant may have a cluster of Quorate as a provider, and a session would shed such a token's limits.
        let is_limited = |claims: &Value| {
            !claims["quorate_chain"].is_null()
                || (claims["token_type"] == "access_token" && !claims["cnf"]["jkt"].is_null())
        };
        if unverified.as_ref().is_some_and(is_limited) {
            return Err(Error::InvalidGrant("a delegated token, or one that needs a DPoP proof, opens no session"));
        }
        let issuer = request.issuer_hint.as_deref().or(unverified.as_ref().and_then(|claims| claims["iss"].as_str()));
        let upstream = self.store.read(Consistency::Default, |reader| {
            let client = self.client_auth.authenticate(reader, credentials)?.with_grant(GrantType::TokenExchange)?;
            shares_for(reader, &client, client.tenant, &choose_audience(reader, &client, &request.audience)?)?;
            choose_scope(&client.scopes, request.scope.as_deref())?;
            Upstream::open(reader, choose_provider(reader.tenant(client.tenant)?, issuer)?)
        });
        let upstream = upstream.await?;
        if unverified.is_none() {
            return Ok((upstream, None));
        }
        let audiences: Vec<_> =
            upstream.provider.audiences.iter().chain([&upstream.provider.client_id]).map(String::as_str).collect();
        let claims = self.federation.verify_upstream(call, &upstream, token, &audiences).await;
        Ok((upstream, Some(claims)))
    }

    async fn identify(
        &self,
        call: &Call,
        upstream: &Upstream,
        request: &Exchange,
        claims: Option<Value>,
    ) -> Result<UpstreamIdentity, Error> {
        let (token, kind) = (&request.subject_token, request.subject_token_type.as_deref());
        if let Some(claims) = claims {
            // Userinfo takes only access tokens, and these claims are those of ID tokens alone.
            let id_token = kind == Some(ID_TOKEN)
                || (kind != Some(ACCESS_TOKEN) && ["nonce", "at_hash"].iter().any(|claim| claims.get(claim).is_some()));
            self.federation.identity_of(call, upstream, claims, Some(token).filter(|_| !id_token), false).await
        } else if upstream.provider.accept_opaque_tokens && matches!(kind, None | Some(ACCESS_TOKEN)) {
            let identity = self.federation.bearer_of(call, upstream, token).await?;
            self.limit_person(call, upstream, &identity.subject.as_str().into()).await.map(|()| identity)
        } else {
            Err(Error::InvalidGrant("the token is not a JWT, and the provider does not have accept_opaque_tokens"))
        }
    }

    async fn open_exchanged(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &Exchange,
        upstream: &Upstream,
        identity: &UpstreamIdentity,
    ) -> Result<Tokens, Error> {
        let (user, id) = (self.federation.federate(call, upstream, identity).await?, SessionId(random::bytes()?));
        let written = self.store.write_signed(call, self.signer.claim_to_issue(credentials), |reader| {
            let client = self.client_auth.authenticate(reader, credentials)?.with_grant(GrantType::TokenExchange)?;
            let tenant = reader.tenant(client.tenant)?;
            tenant
                .user(&user.id)
                .filter(|current| current.tenant == user.tenant && current.created_at_ms == user.created_at_ms)
                .ok_or(Error::NOT_LINKED)?;
            let details = SessionDetails {
                tenant: client.tenant.to_owned(),
                client_id: client.id.clone(),
                subject: user.id.clone(),
                of_user: true,
                kind: SessionKind::Exchange.into(),
                audience: choose_audience(reader, &client, &request.audience)?,
                scope: choose_scope(&client.scopes, request.scope.as_deref())?,
                device_json: device_of(call),
                factors: factors_elsewhere(&tenant, Factor::Provider, identity.is_multi_factor)?,
                ..SessionDetails::default()
            };
            let (command, tokens) = self.signer.opening(reader, client, id, details, reader.settings.session_ttl)?;
            Ok(Proposal { caller: client.caller(), command: command::Kind::OpenSession(command), keep: tokens })
        });
        let (ruling, tokens) = written.await?;
        count(ruling, "client")?;
        self.sign_in_log.record(call, &user.tenant, "exchange", Some(&user.id), None);
        let (client_id, provider, correlation_id) = (&credentials.id, &upstream.provider.id, &call.correlation_id);
        tracing::info!(session_id = %id, subject = user.id, client_id, provider, correlation_id, "session opened");
        Ok(Tokens { issued_token_type: Some(ACCESS_TOKEN), ..tokens })
    }
}

/// A token is never tried at several providers: that would hand one provider's token to another.
fn choose_provider<'a>(tenant: TenantView<'_, 'a>, issuer: Option<&str>) -> Result<&'a Provider, Error> {
    // A token of a provider that is switched off is not taken for another's, whose name is nearly the same.
    if let Some(named) = tenant.providers().find(|provider| Some(provider.issuer.as_str()) == issuer) {
        return Some(named).filter(|named| named.enabled).ok_or(UNTRUSTED);
    }
    let fits = |provider: &&Provider| issuer.map_or(provider.accept_opaque_tokens, |issuer| goes_by(provider, issuer));
    match tenant.providers().filter(|provider| provider.enabled).filter(fits).collect::<Vec<_>>()[..] {
        [provider] => Ok(provider),
        [] => Err(UNTRUSTED),
        _ => Err(Error::Invalid("issuer_hint: it is needed, since several providers could take this token".into())),
    }
}
