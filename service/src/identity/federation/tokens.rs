//! Quorate as a provider's client: redeeming its code, and giving its tokens back at sign-out.

use quorate_domain::model::SignOutStyle;
use serde::{Deserialize, Serialize};

use super::documents::Endpoint;
use super::{Federation, SIGN_OUT_CALLBACK_PATH, Upstream, UpstreamIdentity, owner};
use crate::base::urls::with_query;
use crate::base::{Call, Error, Secret};
use crate::state::{Purpose, Reader};

/// They are kept with a session, in memory on every node. Only the sign-out needs them, so a longer one is let go.
const MAX_KEPT_BYTES: usize = 12 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) struct UpstreamTokens {
    /// Empty if there is none.
    pub id_token: Secret,
    access_token: Option<Secret>,
    refresh_token: Option<Secret>,
}

impl UpstreamTokens {
    pub fn seal(&self, reader: &Reader<'_>, upstream: &Upstream) -> Result<Vec<u8>, Error> {
        let json = serde_json::to_string(self).map(Secret::new);
        let json = json.map_err(|_| Error::Internal("the provider's tokens could not be written"))?;
        reader.data_key()?.seal(Purpose::UPSTREAM_TOKENS, &owner(&upstream.provider), json.expose().as_bytes())
    }

    pub fn open(reader: &Reader<'_>, upstream: &Upstream, sealed: &[u8]) -> Option<Self> {
        serde_json::from_slice(
            &reader.data_key().ok()?.open(Purpose::UPSTREAM_TOKENS, &owner(&upstream.provider), sealed).ok()?,
        )
        .ok()
    }
}

impl Upstream {
    /// Whether a browser comes back from its sign-out with the `state` that it left with.
    pub fn returns_sign_out_state(&self) -> bool {
        self.provider.options().sign_out_style() != SignOutStyle::LogoutUri
    }

    /// Logs why it refused. Only a plain code is shown, since a provider may quote what it was sent.
    pub fn log_refusal(&self, call: &Call, code: &str, message: &str) {
        let plain = code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
        let (tenant, provider, error) = (&self.provider.tenant, &self.provider.id, if plain { code } else { "" });
        tracing::warn!(tenant, provider, error, correlation_id = call.correlation_id, "{message}");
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
        let (url, options) =
            (self.required_endpoint(call, upstream, Endpoint::Token).await?, upstream.provider.options());
        let mut form = vec![("grant_type", "authorization_code"), ("code", code.expose()), ("redirect_uri", callback)];
        form.extend((!options.without_pkce).then_some(("code_verifier", verifier.expose())));
        let answer = self.post_as_client(call, upstream, &url, &form).await?.map_err(|code| {
            upstream.log_refusal(call, &code, "a provider refused to redeem its code");
            Error::InvalidGrant("the provider refused the code, or Quorate's client credentials; start again")
        })?;
        let [mut id_token, access_token, refresh_token] = ["id_token", "access_token", "refresh_token"]
            .map(|name| answer[name].as_str().filter(|token| !token.is_empty()).map(|token| Secret::new(token.into())));
        let identity = if options.plain_oauth {
            id_token = None;
            let token = access_token.as_ref().ok_or(Error::Upstream("the provider sent no access token"))?;
            self.bearer_of(call, upstream, token).await?
        } else {
            let token =
                id_token.as_ref().ok_or(Error::Upstream("the provider sent no ID token; is its protocol oauth2?"))?;
            let client_id = &upstream.provider.client_id;
            let claims = self.verify_upstream(call, upstream, token, &[client_id]).await?;
            let same_nonce = options.without_nonce || claims["nonce"] == nonce;
            if !same_nonce || !(claims["azp"].is_null() || claims["azp"] == *client_id) {
                return Err(Error::InvalidGrant("the provider's ID token is for another sign-in"));
            }
            self.identity_of(call, upstream, claims, access_token.as_ref(), true).await?
        };
        let needed = options.sign_out_style() != SignOutStyle::None;
        let [id_token, access_token, refresh_token] = [id_token, access_token, refresh_token]
            .map(|token| token.filter(|token| needed && token.expose().len() <= MAX_KEPT_BYTES));
        Ok((identity, UpstreamTokens { id_token: id_token.unwrap_or_default(), access_token, refresh_token }))
    }

    /// RFC 7009. The session here has ended already, so a failure is only logged.
    pub async fn revoke_upstream(&self, call: &Call, upstream: &Upstream, tokens: &UpstreamTokens) {
        const FAILED: &str = "a provider's token could not be revoked";
        if upstream.provider.options().sign_out_style() == SignOutStyle::None {
            return;
        }
        let url = match self.endpoint(call, upstream, Endpoint::Revocation).await {
            Ok(Some(url)) => url,
            Ok(None) => return,
            Err(error) => return upstream.log_refusal(call, error.code(), FAILED),
        };
        for (hint, token) in [("refresh_token", &tokens.refresh_token), ("access_token", &tokens.access_token)] {
            let Some(token) = token else { continue };
            let form = [("token", token.expose()), ("token_type_hint", hint)];
            match self.post_as_client(call, upstream, &url, &form).await {
                Ok(Err(code)) if code != "unsupported_token_type" => upstream.log_refusal(call, &code, FAILED),
                Err(error) => upstream.log_refusal(call, error.code(), FAILED),
                Ok(_) => {}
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
        let back = self.store.settings().url(SIGN_OUT_CALLBACK_PATH);
        let client_id = ("client_id", Some(upstream.provider.client_id.as_str()));
        let parameters = match upstream.provider.options().sign_out_style() {
            SignOutStyle::Openid => vec![
                ("id_token_hint", id_token.map(Secret::expose).filter(|token| !token.is_empty())),
                client_id,
                ("post_logout_redirect_uri", Some(back.as_str())),
                ("state", Some(state.expose())),
            ],
            SignOutStyle::LogoutUri => vec![client_id, ("logout_uri", Some(back.as_str()))],
            SignOutStyle::None => return None,
        };
        Some(with_query(&self.endpoint(call, upstream, Endpoint::EndSession).await.ok()??, &parameters))
    }
}
