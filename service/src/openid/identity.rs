//! What a client is told of who signed in: the ID token, and userinfo (OpenID Connect Core §2 and §5.3).

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::Timestamp;
use quorate_domain::model::{Algorithm, Client, SessionDetails, SignedToken};
use quorate_raft::Consistency;
use serde_json::{Map, Value, json};

use crate::consensus::Reader;
use crate::users::{identity_claims, subject_of};
use crate::{AuthenticatedUser, Error, Rejection, Secret, Service, Tokens};

impl Reader<'_> {
    /// The ID token to go with `tokens`. It lasts as long as their access token.
    pub(super) fn id_token(
        &self,
        client: &Client,
        details: &SessionDetails,
        tokens: &Tokens,
        auth_time: u64,
        nonce: Option<String>,
    ) -> Result<(Secret, SignedToken), Error> {
        let algorithm = client.id_algorithm();
        let key = self
            .records()?
            .signing(algorithm, &client.tenant)
            .ok_or_else(|| Error::no_signing_key(algorithm.name()))?;
        let tenant = self.tenant(&client.tenant)?;
        let user = tenant.user(&details.subject).filter(|_| details.of_user);
        // §3.1.3.6
        let hash = if algorithm == Algorithm::Eddsa { &digest::SHA512 } else { &digest::SHA256 };
        let at_hash = digest::digest(hash, tokens.access_token.expose().as_bytes());
        let (iat, exp) = (self.now.seconds(), self.now.seconds() + tokens.expires_in);

        let mut claims = self.settings.token_claims.clone();
        claims.extend(user.map(|user| identity_claims(tenant, user, &details.scope)).unwrap_or_default());
        let own = [
            ("iss", json!(self.settings.issuer)),
            ("sub", json!(user.map_or(details.subject.as_str(), |user| subject_of(user, client, details)))),
            ("aud", json!(client.id)),
            ("azp", json!(client.id)),
            ("iat", json!(iat)),
            ("exp", json!(exp)),
            ("auth_time", json!(auth_time.min(iat))),
            ("sid", json!(tokens.session_id)),
            ("at_hash", json!(URL_SAFE_NO_PAD.encode(&at_hash.as_ref()[..hash.output_len / 2]))),
            ("tenant_id", json!(client.tenant)),
        ];
        claims.extend(
            own.into_iter()
                .chain(nonce.map(|nonce| ("nonce", nonce.into())))
                .map(|(name, value)| (name.to_owned(), value)),
        );

        let mut header = self.settings.token_headers.clone();
        header.extend(
            [("alg", algorithm.name()), ("kid", &key.kid), ("typ", "JWT")]
                .map(|(name, value)| (name.to_owned(), value.into())),
        );
        let mut token = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(Value::Object(part).to_string())).join(".");
        self.ring()?.signing_key(&key.kid)?.signer.sign(&mut token)?;
        self.settings.check_token_size(token.len())?;
        Ok((Secret::new(token), SignedToken { kid: key.kid.clone(), expires_at_ms: Timestamp::from_seconds(exp).0 }))
    }
}

impl Service {
    pub async fn userinfo(&self, holder: &AuthenticatedUser) -> Result<Map<String, Value>, Error> {
        let scope = holder.claim("scope");
        let person = holder.person().ok().filter(|_| scope.split(' ').any(|own| own == "openid"));
        let person = person.ok_or(Error::Denied {
            code: "insufficient_scope",
            detail: "this needs a person's token with the scope openid",
        })?;
        let claims = self.read(Consistency::Default, |reader| {
            let tenant = reader.view.tenant(&person.tenant).ok_or(Rejection::Revoked)?;
            let user = tenant.user(&person.subject).filter(|_| person.user.is_some());
            Ok(user.map(|user| identity_claims(tenant, user, &scope)).unwrap_or_default())
        });
        let mut claims = claims.await?;
        claims.insert("sub".into(), holder.claim("sub").into());
        Ok(claims)
    }
}
