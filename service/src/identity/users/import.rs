//! A user as an import gives them: with more than a new one has, and written as exports write it.

use quorate_domain::spelling;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::authenticator::Authenticator;
use super::fields::{Drafted, EMAIL, NewUser, is_email};
use crate::base::input::{parse, require};
use crate::base::numbers::exact;
use crate::base::{Error, Secret};
use crate::identity::passwords::Hash;
use crate::tenancy::UserId;

/// The most users that one import takes.
pub const MAX_IMPORT: usize = 1000;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserImport {
    /// Up to 1,000, each with a `password_hash` or no password.
    pub users: Vec<ImportedUser>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Imported {
    pub imported: usize,
}

/// Null is the same as absent.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ImportedUser {
    /// It may be absent if there is a `username`.
    email: Option<String>,
    /// Refused: an import takes `password_hash`.
    password: Option<Secret>,
    /// A bcrypt, Argon2, PBKDF2 or scrypt hash as another system wrote it.
    password_hash: Option<Secret>,
    /// A UUID if absent.
    id: Option<UserId>,
    /// An address here is the `email` if that is absent, and the attribute `username` if that is another.
    username: Option<String>,
    name: Option<String>,
    /// `1` and `0` will do too, as for `locked`.
    #[serde(default, deserialize_with = "truth")]
    email_verified: bool,
    /// The user gave the address themselves, as in registering, so no provider links by it until it is verified.
    #[serde(default, deserialize_with = "truth")]
    email_unproven: bool,
    #[serde(default, deserialize_with = "truth")]
    locked: bool,
    roles: Option<Vec<String>>,
    groups: Option<Vec<String>>,
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    attributes: Option<Map<String, Value>>,
    /// The secret of the user's authenticator app, in base32 or as an `otpauth://` URI.
    totp_secret: Option<Secret>,
}

impl ImportedUser {
    /// What an import would refuse this user for, whoever else there is.
    pub fn check(user: Value) -> Result<(), Error> {
        parse::<Self>(user)?.into_draft().map(drop)
    }

    /// Whether `text` is a hash in a known format, whatever it would cost.
    pub fn is_password_hash(text: &str) -> bool {
        Hash::parse(text.trim()).is_some()
    }

    /// Reads true and false as databases and spreadsheets write them.
    pub fn truth(value: &Value) -> Option<bool> {
        let text = value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_lowercase());
        match text.as_str() {
            "true" | "t" | "yes" | "y" => Some(true),
            "false" | "f" | "no" | "n" | "null" | "" => Some(false),
            number => number.parse::<f64>().ok().filter(|it| [0.0, 1.0].contains(it)).map(|it| it == 1.0),
        }
    }

    pub(super) fn into_draft(self) -> Result<Drafted, Error> {
        require("password", self.password.is_none(), "be absent; an import takes password_hash")?;
        let filled = |text: Option<String>| text.filter(|text| !text.trim().is_empty());
        let (mut email, mut username) = (filled(self.email), filled(self.username));
        let mut attributes = self.attributes.unwrap_or_default();
        // As a username it would pass for an address that the user has proved.
        if let Some(address) = username.take_if(|name| is_on_the_internet(name.trim()))
            && spelling(email.get_or_insert_with(|| address.clone())) != spelling(&address)
        {
            attributes.entry("username").or_insert(address.into());
        }
        require("email", email.is_some() || username.is_some(), EMAIL)?;
        // Nobody is linked to a user who has an authenticator in any case, and a reset would remove an unproven user's.
        let unproven = self.email_unproven && !self.email_verified && email.is_some() && self.totp_secret.is_none();
        let user = NewUser {
            email_verified: self.email_verified && email.is_some(),
            email: email.unwrap_or_default(),
            password: None,
            password_hash: self.password_hash,
            id: self.id,
            username,
            name: filled(self.name),
            roles: self.roles.unwrap_or_default(),
            groups: self.groups.unwrap_or_default(),
            attributes: Some(attributes),
        };
        let mut drafted = user.into_draft_of_anyone()?;
        (drafted.user.locked, drafted.user.email_unproven) = (self.locked, unproven);
        drafted.authenticator = self.totp_secret.as_ref().map(Authenticator::import).transpose()?;
        Ok(drafted)
    }
}

fn is_on_the_internet(name: &str) -> bool {
    is_email(name) && name.rsplit('@').next().is_some_and(|domain| domain.contains('.'))
}

fn truth<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    ImportedUser::truth(&Value::deserialize(deserializer)?)
        .ok_or_else(|| serde::de::Error::custom("expected true or false, or 1 or 0"))
}
