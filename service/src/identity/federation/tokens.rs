//! Quorate as a provider's client: redeeming its code, and giving its tokens back at sign-out.

use quorate_domain::model::ClientAuthentication;
use reqwest::{Method, RequestBuilder};
use serde::{Deserialize, Serialize};
use url::form_urlencoded::byte_serialize;

use super::documents::Endpoint;
use super::identity::UpstreamIdentity;
use super::{Federation, SIGN_OUT_CALLBACK_PATH, Upstream, owner};
use crate::base::urls::with_query;
use crate::base::{Call, Error, Secret};
use crate::infra::Reply;
use crate::state::{Purpose, Reader};

/// They are kept with a session, in memory on every node.
const MAX_TOKENS_BYTES: usize = 32 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) struct UpstreamTokens {
    pub id_token: Secret,
    access_token: Option<Secret>,
    refresh_token: Option<Secret>,
}

impl UpstreamTokens {
    pub fn seal(&self, reader: &Reader<'_>, upstream: &Upstream) -> Result<Vec<u8>, Error> {
        let json = serde_json::to_string(self).ok().filter(|json| json.len() <= MAX_TOKENS_BYTES).map(Secret::new);
        let json = json.ok_or(Error::Upstream("the provider's tokens are longer than 32 KiB"))?;
        reader.data_key()?.seal(Purpose::UPSTREAM_TOKENS, &owner(&upstream.provider), json.expose().as_bytes())
    }

    pub fn open(reader: &Reader<'_>, upstream: &Upstream, sealed: &[u8]) -> Option<Self> {
        serde_json::from_slice(
            &reader.data_key().ok()?.open(Purpose::UPSTREAM_TOKENS, &owner(&upstream.provider), sealed).ok()?,
        )
        .ok()
    }
}

impl Federation {
    /// OpenID Connect Core §3.1.3
    pub async fn redeem(
        &self,
        call: &Call,
        upstream: &Upstream,
        code: &Secret,
        callback: &str,
        verifier: &Secret,
        nonce: &str,
    ) -> Result<(UpstreamIdentity, UpstreamTokens), Error> {
        let url = self.required_endpoint(call, upstream, Endpoint::Token).await?;
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code.expose()),
            ("redirect_uri", callback),
            ("code_verifier", verifier.expose()),
        ];
        let reply = self.post_as_client(call, upstream, &url, &form).await?;
        if !reply.status.is_success() {
            return Err(Error::InvalidGrant(
                "the provider refused the code, or Quorate's client credentials; start again",
            ));
        }
        let tokens: UpstreamTokens =
            serde_json::from_slice(&reply.body).map_err(|_| Error::Upstream("the provider sent no ID token"))?;
        let client_id = &upstream.provider.client_id;
        let claims = self.verify_upstream(call, upstream, &tokens.id_token, &[client_id]).await?;
        if claims["nonce"] != nonce || claims.get("azp").is_some_and(|azp| azp != client_id) {
            return Err(Error::InvalidGrant("the provider's ID token is for another sign-in"));
        }
        Ok((self.identity_of(call, upstream, claims, tokens.access_token.as_ref()).await?, tokens))
    }

    /// RFC 7009. The session here has ended already, so a failure is only logged.
    pub async fn revoke_upstream(&self, call: &Call, upstream: &Upstream, tokens: &UpstreamTokens) {
        let (tenant, provider, correlation_id) =
            (&upstream.provider.tenant, &upstream.provider.id, &call.correlation_id);
        let url = match self.endpoint(call, upstream, Endpoint::Revocation).await {
            Ok(Some(url)) => url,
            Ok(None) => return,
            Err(error) => {
                return tracing::warn!(tenant, provider, %error, correlation_id, "a provider's token could not be revoked");
            }
        };
        for (hint, token) in [("refresh_token", &tokens.refresh_token), ("access_token", &tokens.access_token)] {
            let Some(token) = token else { continue };
            let reply = self
                .post_as_client(call, upstream, &url, &[("token", token.expose()), ("token_type_hint", hint)])
                .await;
            if !reply.is_ok_and(|reply| reply.status.is_success()) {
                tracing::warn!(
                    tenant,
                    provider,
                    kind = hint,
                    correlation_id,
                    "a provider's token could not be revoked"
                );
            }
        }
    }

    /// Where to send the browser so that it signs out at the provider too, if there is such a place.
    pub async fn end_session_url(
        &self,
        call: &Call,
        upstream: &Upstream,
        id_token: Option<&Secret>,
        state: &Secret,
    ) -> Option<Secret> {
        let (url, back) = (
            self.endpoint(call, upstream, Endpoint::EndSession).await.ok()??,
            self.store.settings().url(SIGN_OUT_CALLBACK_PATH),
        );
        let parameters = [
            ("id_token_hint", id_token.map(Secret::expose)),
            ("client_id", Some(upstream.provider.client_id.as_str())),
            ("post_logout_redirect_uri", Some(back.as_str())),
            ("state", Some(state.expose())),
        ];
        Some(with_query(&url, &parameters))
    }

    /// RFC 6749 §2.3.1
    async fn post_as_client(
        &self,
        call: &Call,
        upstream: &Upstream,
        url: &str,
        form: &[(&str, &str)],
    ) -> Result<Reply, Error> {
        let id = upstream.provider.client_id.as_str();
        let encode = |text: &str| byte_serialize(text.as_bytes()).collect::<String>();
        let dress = |request: RequestBuilder| match (upstream.provider.client_authentication(), &upstream.client_secret)
        {
            (ClientAuthentication::Basic, Some(secret)) => {
                request.basic_auth(encode(id), Some(encode(secret.expose()))).form(form)
            }
            (ClientAuthentication::Post, Some(secret)) => {
                request.form(&[form, &[("client_id", id), ("client_secret", secret.expose())]].concat())
            }
            _ => request.form(&[form, &[("client_id", id)]].concat()),
        };
        self.outbound.call_out(call, &upstream.provider.tenant, Method::POST, url, dress).await
    }
}
