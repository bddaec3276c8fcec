//! Signing what tells a client of a sign-in or its end, and gives no access: ID tokens and logout tokens.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::Algorithm;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::base::{Error, Secret};
use crate::state::Reader;

/// What a session's first ID token said, and every later statement must repeat (OpenID Connect Core §12.2). Sessions
/// that release 1 opened have none.
#[derive(Serialize, Deserialize)]
pub(crate) struct FirstClaims {
    pub sub: String,
    pub auth_time: Option<u64>,
}

impl FirstClaims {
    pub fn parse(json: &str) -> Option<Self> {
        serde_json::from_str(json).ok()
    }
}

/// A statement that has its key.
pub(crate) struct Statement<'r, 'a> {
    reader: &'r Reader<'a>,
    algorithm: Algorithm,
    pub kid: &'a str,
}

impl<'r, 'a> Statement<'r, 'a> {
    pub fn new(reader: &'r Reader<'a>, algorithm: Algorithm, tenant: &str) -> Result<Self, Error> {
        let (key, _) =
            reader.view.signing_key(algorithm, tenant).ok_or_else(|| Error::no_signing_key(algorithm.name()))?;
        Ok(Self { reader, algorithm, kid: &key.kid })
    }

    pub fn sign(&self, typ: &str, claims: Map<String, Value>) -> Result<Secret, Error> {
        let mut header = self.reader.settings.token_headers.clone();
        let own = [("alg", self.algorithm.name()), ("kid", self.kid), ("typ", typ)];
        header.extend(own.map(|(name, value)| (name.to_owned(), value.into())));
        let mut token = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(Value::Object(part).to_string())).join(".");
        self.reader.ring()?.signing_key(self.kid)?.private.sign(&mut token)?;
        Ok(Secret::new(token))
    }
}
