//! The claims of an access token.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::Action;

/// What a token says. Claims are as old as the token.
///
/// Only Quorate can write the fields and [`policy`](Self::grants). A client that opens sessions itself can write the
/// others, so [`Check::role`](crate::Check::role) is the way to require a role.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Claims {
    /// `iss`.
    #[serde(rename = "iss")]
    pub issuer: String,
    /// `sub`: a user's id or address, a client's id, or `service:` and a client's id.
    #[serde(rename = "sub")]
    pub subject: String,
    /// `aud`.
    #[serde(rename = "aud", deserialize_with = "one_or_several")]
    pub audience: Vec<String>,
    /// `iat`, in seconds since the Unix epoch.
    #[serde(rename = "iat")]
    pub issued_at: u64,
    /// `exp`, in seconds since the Unix epoch.
    #[serde(rename = "exp")]
    pub expires_at: u64,
    /// `jti`.
    #[serde(rename = "jti")]
    pub token_id: String,
    /// `sid`. A client's own token has none, and nor has an API key.
    #[serde(rename = "sid", default, deserialize_with = "optional_id")]
    pub session_id: Option<String>,
    /// The client that the token was issued to.
    pub client_id: String,
    /// The tenant that the token is of, as text even where it is a number.
    #[serde(deserialize_with = "id")]
    pub tenant_id: String,
    #[serde(flatten)]
    others: Map<String, Value>,
}

impl Claims {
    /// The words of `scope`.
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.text("scope").unwrap_or_default().split_ascii_whitespace()
    }

    /// `user_id`, as text even where it is a number.
    pub fn user_id(&self) -> Option<String> {
        match self.get("user_id")? {
            Value::String(id) => Some(id.clone()),
            Value::Number(id) => Some(id.to_string()),
            _ => None,
        }
    }

    /// `email`.
    pub fn email(&self) -> Option<&str> {
        self.text("email")
    }

    /// `name`.
    pub fn name(&self) -> Option<&str> {
        self.text("name")
    }

    /// `roles`.
    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.texts("roles")
    }

    /// `groups`.
    pub fn groups(&self) -> impl Iterator<Item = &str> {
        self.texts("groups")
    }

    /// The admin who is acting as the subject, from `act`. It is never a client that the token was delegated to.
    pub fn impersonator(&self) -> Option<&str> {
        self.acting().nth(self.chain().len())
    }

    /// The client that is calling on the subject's behalf, if the token is a delegated one.
    pub fn actor(&self) -> Option<&str> {
        self.actors().next()
    }

    /// Every client that the token has been delegated to, the latest first.
    pub fn actors(&self) -> impl Iterator<Item = &str> {
        self.acting().take(self.chain().len())
    }

    /// The id of the API key that this is, or was delegated from.
    pub fn api_key_id(&self) -> Option<&str> {
        match self.chain().first() {
            Some(root) => root["jti"].as_str().filter(|_| root.get("kid").is_none()),
            None => self.is_api_key().then_some(&self.token_id),
        }
    }

    /// The thumbprint of the key whose DPoP proofs the token needs.
    pub fn dpop_key(&self) -> Option<&str> {
        self.get("cnf")?.get("jkt")?.as_str()
    }

    /// The client that is calling, if this is a service token.
    pub fn calling_service(&self) -> Option<&str> {
        self.text("calling_service").filter(|_| self.text("type") == Some("service"))
    }

    /// Whether `policy` grants this. If it does not, the cluster still may.
    pub fn grants(&self, resource: &str, action: Action) -> bool {
        let bits = |resource: &str| self.get("policy")?.get(resource)?.as_u64();
        [resource, "all"].into_iter().filter_map(bits).any(|bits| bits & action as u64 != 0)
    }

    /// Any claim that is not one of the fields.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.others.get(name)
    }

    /// The claims that are not fields, as a type of your own.
    pub fn custom<T: DeserializeOwned>(&self) -> Result<T, serde_json::Error> {
        T::deserialize(&self.others)
    }

    pub(crate) fn is_api_key(&self) -> bool {
        self.text("token_type") == Some("api_key")
    }

    /// What it was delegated from, oldest first. Each has a `jti`, and a `kid` unless it is an API key.
    pub(crate) fn chain(&self) -> &[Value] {
        self.get("quorate_chain").and_then(Value::as_array).map_or(&[], Vec::as_slice)
    }

    /// The shares between tenants that it rests on.
    pub(crate) fn shares(&self) -> impl Iterator<Item = &str> {
        self.texts("quorate_shares")
    }

    /// What the cluster may call its session. A token profile can give `sid` to the tenant's backend.
    pub(crate) fn session_names(&self) -> impl Iterator<Item = &str> {
        self.session_id.as_deref().into_iter().chain(self.token_id.split_once('-').map(|(session, _)| session))
    }

    pub(crate) fn expires_at_ms(&self) -> u64 {
        self.expires_at.saturating_mul(1000)
    }

    /// Each `sub` within `act`, from the outside in (RFC 8693 §4.1).
    fn acting(&self) -> impl Iterator<Item = &str> {
        std::iter::successors(self.get("act"), |act| act.get("act")).map_while(|act| act["sub"].as_str())
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.get(name).and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_str)
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Id {
    Text(String),
    Number(u64),
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        match id {
            Id::Text(text) => text,
            Id::Number(number) => number.to_string(),
        }
    }
}

fn id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Id::deserialize(deserializer).map(Into::into)
}

fn optional_id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    Option::<Id>::deserialize(deserializer).map(|id| id.map(Into::into))
}

/// RFC 7519 §4.1.3
fn one_or_several<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Audience {
        One(String),
        Several(Vec<String>),
    }
    Ok(match Audience::deserialize(deserializer)? {
        Audience::One(name) => vec![name],
        Audience::Several(names) => names,
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_chain_tells_delegates_from_an_impersonator() {
        let claims = |act: Value, links: usize| -> Claims {
            serde_json::from_value(json!({
                "iss": "i", "sub": "ada", "aud": "api", "iat": 1, "exp": 2, "jti": "j", "client_id": "app",
                "tenant_id": "default", "act": act, "quorate_chain": vec![json!({ "jti": "p", "kid": "k" }); links],
            }))
            .unwrap()
        };
        let impersonated = claims(json!({ "sub": "root" }), 0);
        assert_eq!((impersonated.actor(), impersonated.impersonator()), (None, Some("root")));
        let delegated = claims(json!({ "sub": "b", "act": { "sub": "a" } }), 2);
        assert_eq!((delegated.actor(), delegated.impersonator()), (Some("b"), None));
        let both = claims(json!({ "sub": "b", "act": { "sub": "a", "act": { "sub": "root" } } }), 2);
        assert_eq!((both.actors().collect::<Vec<_>>(), both.impersonator()), (vec!["b", "a"], Some("root")));
    }
}
