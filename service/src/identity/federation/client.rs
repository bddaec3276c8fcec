//! How Quorate proves to a provider which client it is.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::ClientAuthentication;
use reqwest::{Method, RequestBuilder, StatusCode};
use serde_json::{Value, json};
use url::form_urlencoded;
use zeroize::Zeroizing;

use super::{Federation, LEEWAY_S, THROTTLED, Upstream};
use crate::base::claims::json_of;
use crate::base::jws::decode;
use crate::base::{Call, Error, Secret};

const SIGNED_SECRET_LIFETIME_S: u64 = 300;

/// What the provider answered, or else the code of its refusal, which may be empty.
pub(super) type Answer = Result<Value, String>;

impl Federation {
    /// RFC 6749 §2.3.1
    pub(super) async fn post_as_client(
        &self,
        call: &Call,
        upstream: &Upstream,
        url: &str,
        form: &[(&str, &str)],
    ) -> Result<Answer, Error> {
        let post = async |basic: Option<[&str; 2]>, more: &[(&str, &str)]| {
            let dress = |request: RequestBuilder| {
                basic
                    .iter()
                    .fold(request, |request, [id, secret]| request.basic_auth(id, Some(secret)))
                    .form(&[form, more].concat())
            };
            let reply = self.outbound.call_out(call, &upstream.provider.tenant, Method::POST, url, dress).await?;
            answer(reply.status, &reply.body)
        };
        let (id, secret) = (upstream.provider.client_id.as_str(), self.client_secret(upstream)?);
        match (upstream.provider.client_authentication(), secret.as_ref().map(Secret::expose)) {
            (ClientAuthentication::Basic, Some(secret)) => {
                let encoded =
                    [id, secret].map(|text| Secret::new(form_urlencoded::byte_serialize(text.as_bytes()).collect()));
                let encoded = encoded.each_ref().map(Secret::expose);
                match post(Some(encoded), &[]).await? {
                    // Many do not decode the two. A client that was not recognised has spent no code.
                    Err(code) if code.ends_with("_client") && encoded != [id, secret] => {
                        post(Some([id, secret]), &[]).await
                    }
                    answer => Ok(answer),
                }
            }
            (ClientAuthentication::Post, Some(secret)) => {
                post(None, &[("client_id", id), ("client_secret", secret)]).await
            }
            _ => post(None, &[("client_id", id)]).await,
        }
    }

    /// The one that is set, or a JWT that is signed for this call, as Apple wants it.
    fn client_secret(&self, upstream: &Upstream) -> Result<Option<Secret>, Error> {
        const UNSIGNED: Error = Error::Internal("a client secret could not be signed");
        let Some(pem) = &upstream.private_key else { return Ok(upstream.client_secret.clone()) };
        let (provider, options, now) = (&upstream.provider, upstream.provider.options(), self.store.now_ms() / 1000);
        let claims = json!({
            "iss": options.team_id, "sub": provider.client_id, "aud": provider.issuer.trim_end_matches('/'),
            "iat": now.saturating_sub(LEEWAY_S), "exp": now + SIGNED_SECRET_LIFETIME_S,
        });
        let parts = [json!({ "alg": "ES256", "kid": options.key_id }), claims];
        let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature = signing_key(pem).ok_or(UNSIGNED)?.sign(&SystemRandom::new(), signed.as_bytes());
        Ok(Some(Secret::new(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature.map_err(|_| UNSIGNED)?)))))
    }
}

/// A P-256 key in PKCS #8, whose lines may have been run together by a form, or escaped once too often.
pub(super) fn signing_key(pem: &Secret) -> Option<EcdsaKeyPair> {
    let body = pem.expose().split("-----").nth(2).unwrap_or(pem.expose());
    let der = Zeroizing::new(decode(&Zeroizing::new(body.replace("\\n", "")))?);
    EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &der).ok()
}

/// Some providers answer with a form, and some refuse with status 200.
fn answer(status: StatusCode, body: &[u8]) -> Result<Answer, Error> {
    let body = json_of(body).unwrap_or_else(|| form_urlencoded::parse(body.trim_ascii()).into_owned().collect());
    let code = body["error"].as_str().filter(|code| !code.is_empty()).map(str::to_owned);
    match (status, code) {
        (StatusCode::TOO_MANY_REQUESTS, _) => Err(THROTTLED),
        (StatusCode::UNAUTHORIZED, None) => Ok(Err("invalid_client".into())),
        (status, None) if status.is_success() && !body["error"].is_object() => Ok(Ok(body)),
        (_, code) => Ok(Err(code.unwrap_or_default())),
    }
}
