//! Token exchange (RFC 8693) of one of Quorate's own tokens: delegation. It costs a consistent read and no write.

use quorate_domain::PERMISSION_DELEGATE;
use quorate_domain::SessionId;
use quorate_domain::model::GrantType;
use quorate_raft::Consistency;

use super::token_exchange::{ACCESS_TOKEN, Exchange, JWT};
use crate::audit::impersonation;
use crate::base::input::require;
use crate::base::jws::Jws;
use crate::base::{Call, Error, Rejection, Secret};
use crate::infra::{Activity, AuditEvent};
use crate::state::{Reader, Store};
use crate::tenancy::{AuthenticatedClient, ClientAuth, ClientCredentials};
use crate::tokens::{ActiveToken, Dpop, Signer, Tokens, ValidateRequest, Validator, is_api_key};

/// Trades a token for one to the next API.
#[derive(Clone)]
pub(crate) struct DelegationHandler {
    store: Store,
    client_auth: ClientAuth,
    validator: Validator,
    signer: Signer,
    activity: Activity,
}

impl DelegationHandler {
    pub fn new(
        store: &Store,
        client_auth: &ClientAuth,
        validator: &Validator,
        signer: &Signer,
        activity: &Activity,
    ) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            validator: validator.clone(),
            signer: signer.clone(),
            activity: activity.clone(),
        }
    }

    /// Whether the exchange is one for this handler, and not of a provider's token. Neither is checked yet.
    pub async fn takes(&self, credentials: &ClientCredentials, request: &Exchange) -> Result<bool, Error> {
        // Its caller has proved nothing.
        if credentials.is_hosted() {
            return Ok(false);
        }
        let token = request.subject_token.expose();
        let Some(Jws { header, claims, .. }) = Jws::parse(token).filter(|_| request.issuer_hint.is_none()) else {
            return Ok(is_api_key(token));
        };
        let looks_ours = |reader: &Reader<'_>| {
            let is_ours = claims["iss"] == reader.settings.issuer
                || (claims["token_type"] == "access_token"
                    && header["kid"].as_str().is_some_and(|kid| reader.view.verifying_key(kid).is_some()));
            // A tenant may have this very cluster as a provider, or a system whose key it has imported.
            let is_providers = reader.view.client(&credentials.id).is_some_and(|client| {
                let is_trusted =
                    |it: quorate_domain::TenantView<'_, '_>| it.providers().any(|it| claims["iss"] == it.issuer);
                let delegates = client.has_permission(PERMISSION_DELEGATE) && claims["tenant_id"] == client.tenant;
                !delegates && reader.view.tenant(&client.tenant).is_some_and(is_trusted)
            });
            Ok(is_ours && !is_providers)
        };
        self.store.read(Consistency::Default, looks_ours).await
    }

    pub async fn grant(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &Exchange,
    ) -> Result<Tokens, Error> {
        self.store.read(Consistency::Default, |reader| self.delegate(reader, credentials).map(drop)).await?;
        let is_access_token = |kind: &Option<String>| matches!(kind.as_deref(), None | Some(ACCESS_TOKEN | JWT));
        for (field, kind) in [
            ("subject_token_type", &request.subject_token_type),
            ("actor_token_type", &request.actor_token_type),
            ("requested_token_type", &request.requested_token_type),
        ] {
            require(field, is_access_token(kind), "name an access token")?;
        }
        // RFC 8693 §2.1
        let is_paired = request.actor_token.is_some() == request.actor_token_type.is_some();
        require("actor_token_type", is_paired, "come with an actor_token, and only then")?;
        let bindings = (request.subject_certificate_thumbprint.as_deref(), request.subject_dpop_jkt.as_deref());
        let subject = self.validate(call, &request.subject_token, bindings).await?;
        let actor = match &request.actor_token {
            Some(token) => Some(self.validate(call, token, (call.thumbprint(), credentials.dpop_key())).await?),
            None => None,
        };

        self.signer.await_turn_to_sign(credentials).await?;
        let delegated = self.store.read(Consistency::Default, |reader| {
            let client = self.delegate(reader, credentials)?;
            // The actor is whoever authenticated, so a token for it can only agree.
            if actor.as_ref().is_some_and(|actor| actor.own_client(reader).is_none_or(|own| own.id != client.id)) {
                return Err(Error::InvalidGrant("the actor_token is not this client's own"));
            }
            let tokens = self.signer.delegate(reader, client, &subject, &request.audience, request.scope.as_deref())?;
            let session = subject.session_id().and_then(|id| SessionId::parse(&id));
            Ok((tokens, subject.subject(reader), session.and_then(|id| impersonation(reader, subject.tenant(), id))))
        });
        let (tokens, user, impersonation) = delegated.await?;
        let (impersonation_id, impersonator_id) = impersonation.unzip();
        let event = AuditEvent {
            actor: format!("client:{}", credentials.id),
            subject: Some(user.unwrap_or_else(|| tokens.subject.clone())),
            target: Some(request.audience.join(" ")).filter(|audience| !audience.is_empty()),
            outcome: "ok".to_owned(),
            delegated_to: [credentials.id.clone()].into_iter().chain(subject.delegates()).collect(),
            api_key_id: subject.api_key_id(),
            impersonation_id,
            impersonator_id,
            ..AuditEvent::default()
        };
        self.activity.record(call, subject.tenant(), "delegation", event);
        Ok(Tokens { issued_token_type: Some(ACCESS_TOKEN), ..tokens })
    }

    fn delegate<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
    ) -> Result<AuthenticatedClient<'a>, Error> {
        self.client_auth.authenticate(reader, credentials)?.with_grant(GrantType::TokenExchange)?.with_delegation()
    }

    /// A bound token is taken only if the client says that it came with its certificate or its key.
    async fn validate(
        &self,
        call: &Call,
        token: &Secret,
        (thumbprint, key): (Option<&str>, Option<&str>),
    ) -> Result<ActiveToken, Error> {
        let (token, dpop) = (token.expose(), key.map(Dpop::Key));
        let request = ValidateRequest { token, any_tenant: true, thumbprint, dpop, ..ValidateRequest::default() };
        self.validator.validate(call, request).await?.map_err(|rejection| {
            let hint = match rejection {
                Rejection::BadProof(_) => "; once that is checked, give its thumbprint as subject_dpop_jkt",
                Rejection::WrongCertificate => "; give its thumbprint as subject_certificate_thumbprint",
                _ => "",
            };
            Error::protocol("invalid_grant", &format!("{rejection}{hint}"))
        })
    }
}
