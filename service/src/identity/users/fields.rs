//! A user's fields as callers give and see them, and what each may hold.

use quorate_domain::model::{Password, Profile, User};
use quorate_domain::{Resource, spelling};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::authenticator::Authenticator;
use crate::base::input::{TEXT, each, given, is_line, is_text, present, require};
use crate::base::numbers::exact;
use crate::base::time::rfc3339_ms;
use crate::base::{Error, Secret, random};
use crate::identity::passwords::Hash;
use crate::state::{Purpose, Reader};
use crate::tenancy::UserId;

/// They are in memory on every node.
const MAX_ATTRIBUTES_BYTES: usize = 8 << 10;

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    pub email: String,
    pub password: Option<Secret>,
    /// A bcrypt, Argon2, PBKDF2 or scrypt hash as another system wrote it, in place of `password`.
    pub password_hash: Option<Secret>,
    /// A UUID if absent.
    pub id: Option<UserId>,
    pub username: Option<String>,
    pub name: Option<String>,
    #[serde(default)]
    pub email_verified: bool,
    #[serde(default)]
    pub roles: Vec<String>,
    #[serde(default)]
    pub groups: Vec<String>,
    /// Whatever else is known of the user. A client's `claim_mappings` can put these in tokens.
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    pub attributes: Option<Map<String, Value>>,
}

/// Fields that are absent stay as they are. A new address is not verified unless `email_verified` says so.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserChange {
    pub email: Option<String>,
    /// Setting it ends the user's sessions.
    pub password: Option<Secret>,
    #[serde(default, deserialize_with = "present")]
    pub username: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    pub name: Option<Option<String>>,
    pub email_verified: Option<bool>,
    pub roles: Option<Vec<String>>,
    pub groups: Option<Vec<String>>,
    /// Replaced as a whole.
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    pub attributes: Option<Map<String, Value>>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct UserInfo {
    pub id: UserId,
    pub tenant_id: String,
    /// Null only for a user whose provider or import gave none.
    pub email: Option<String>,
    pub email_verified: bool,
    /// The user gave the address themselves, and has not verified it. No provider links to them by it.
    pub email_unproven: bool,
    pub username: Option<String>,
    pub name: Option<String>,
    pub roles: Vec<String>,
    pub groups: Vec<String>,
    #[schema(value_type = Object)]
    pub attributes: Map<String, Value>,
    pub locked: bool,
    /// How the password is hashed: `argon2id`, the kind of an imported hash such as `bcrypt` or `pbkdf2-sha256`, or
    /// null if there is none.
    pub password: Option<&'static str>,
    /// Whether signing in needs a one-time code.
    pub otp: bool,
    /// How many they have.
    pub passkeys: usize,
    pub created_at: String,
    pub updated_at: String,
    /// For `If-Match`.
    pub etag: String,
}

/// A checked user who is not yet sealed for a tenant.
pub(crate) struct Drafted {
    pub(super) user: User,
    pub(super) hash: Option<Secret>,
    pub(super) authenticator: Option<Authenticator>,
    imported: bool,
}

impl NewUser {
    pub(super) fn into_draft(self) -> Result<Drafted, Error> {
        require("email", !self.email.is_empty(), EMAIL)?;
        self.into_draft_of_anyone()
    }

    /// The address may be empty.
    pub(super) fn into_draft_of_anyone(self) -> Result<Drafted, Error> {
        let numeric_id = matches!(self.id, Some(UserId::Number(_)));
        let id = self.id.map_or_else(random::uuid, |id| Ok(id.to_string()))?;
        require(
            "id",
            is_user_id(&id),
            "have 1 to 128 letters, digits or any of . _ ~ | -, not start with a dot and not be \"import\"",
        )?;
        let hash = self.password_hash.as_ref().map(Hash::import).transpose()?;
        require("email", self.email.is_empty() || is_email(self.email.trim()), EMAIL)?;
        let profile = checked(Profile {
            email: self.email,
            email_verified: self.email_verified,
            username: self.username.unwrap_or_default(),
            name: self.name.unwrap_or_default(),
            roles: self.roles,
            groups: self.groups,
            attributes_json: attributes_json(&self.attributes.unwrap_or_default())?,
        })?;
        let user = User { id, numeric_id, profile: Some(profile), ..User::default() };
        Ok(Drafted { user, imported: hash.is_some(), hash, authenticator: None })
    }
}

impl Drafted {
    pub fn seal(&self, reader: &Reader<'_>, tenant: &str) -> Result<User, Error> {
        let user = User { tenant: tenant.to_owned(), ..self.user.clone() };
        let password = self.hash.as_ref().map(|hash| sealed_password(reader, &user, hash)).transpose()?;
        let otp = self.authenticator.as_ref().map(|authenticator| authenticator.seal(reader, &user)).transpose()?;
        Ok(User { password: password.map(|password| Password { imported: self.imported, ..password }), otp, ..user })
    }

    pub fn names(&self) -> [&String; 2] {
        [&self.user.profile().username, &self.user.profile().email]
    }
}

impl UserChange {
    pub(super) fn apply(&self, old: &Profile) -> Result<Profile, Error> {
        require("email", self.email.as_ref().is_none_or(|email| is_email(email.trim())), EMAIL)?;
        let same_address = self.email.as_ref().is_none_or(|email| spelling(email) == spelling(&old.email));
        let old = old.clone();
        checked(Profile {
            email: self.email.clone().unwrap_or(old.email),
            email_verified: self.email_verified.unwrap_or(old.email_verified && same_address),
            username: self.username.clone().map_or(old.username, Option::unwrap_or_default),
            name: self.name.clone().map_or(old.name, Option::unwrap_or_default),
            roles: self.roles.clone().unwrap_or(old.roles),
            groups: self.groups.clone().unwrap_or(old.groups),
            attributes_json: self.attributes.as_ref().map_or(Ok(old.attributes_json), attributes_json)?,
        })
    }
}

impl UserInfo {
    pub(crate) fn new(reader: &Reader<'_>, user: &User) -> Self {
        let profile = user.profile();
        Self {
            id: UserId::new(&user.id, user.numeric_id),
            tenant_id: user.tenant.clone(),
            email: given(&profile.email),
            email_verified: profile.email_verified,
            email_unproven: user.email_unproven,
            username: given(&profile.username),
            name: given(&profile.name),
            roles: profile.roles.clone(),
            groups: profile.groups.clone(),
            attributes: serde_json::from_str(&profile.attributes_json).unwrap_or_default(),
            locked: user.locked,
            password: user.password.as_ref().map(|password| kind_of(reader, user, password)),
            otp: user.confirmed_otp().is_some(),
            passkeys: reader.view.tenant(&user.tenant).map_or(0, |tenant| tenant.passkeys_of(&user.id).len()),
            created_at: rfc3339_ms(user.created_at_ms),
            updated_at: rfc3339_ms(user.updated_at_ms),
            etag: Resource::User(user).entity_tag(),
        }
    }
}

/// What the user's sealed values are bound to.
pub(crate) fn owner(user: &User) -> String {
    format!("{}/{}", user.tenant, user.id)
}

pub(crate) fn sealed_password(reader: &Reader<'_>, user: &User, hash: &Secret) -> Result<Password, Error> {
    let sealed_hash = reader.data_key()?.seal(Purpose::USER_PASSWORD_HASH, &owner(user), hash.expose().as_bytes())?;
    let parsed = Hash::parse(hash.expose()).ok_or(Error::Internal("a password hash is not valid"))?;
    Ok(Password { sealed_hash, imported: false, bcrypt: parsed.is_bcrypt(), foreign: parsed.is_foreign() })
}

fn kind_of(reader: &Reader<'_>, user: &User, password: &Password) -> &'static str {
    if !password.imported {
        return "argon2id";
    }
    let hash = password_hash(reader, user).ok().flatten();
    hash.and_then(|hash| Some(Hash::parse(hash.expose())?.kind())).unwrap_or("unknown")
}

pub(super) const EMAIL: &str = "be an address such as ada@example.com, of at most 254 bytes";

pub fn is_email(text: &str) -> bool {
    let plain = !text.contains(|c: char| c.is_whitespace() || c.is_control() || "<>()[]\\,;:\"".contains(c));
    let parts = text.split_once('@').filter(|(local, domain)| !local.is_empty() && !domain.contains('@'));
    plain && text.len() <= 254 && parts.is_some_and(|(_, domain)| domain.split('.').all(|label| !label.is_empty()))
}

/// It is a subject and a path segment. Without a colon or an at sign, it cannot pass for a service or an address.
pub fn is_user_id(id: &str) -> bool {
    let id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._~|-".contains(&byte);
    (1..=128).contains(&id.len()) && id.bytes().all(id_byte) && !id.starts_with('.') && id != "import"
}

pub fn is_username(text: &str) -> bool {
    is_line(text, 128) && !text.contains(|c: char| c == '@' || c.is_whitespace())
}

fn attributes_json(attributes: &Map<String, Value>) -> Result<String, Error> {
    require("attributes", attributes.keys().all(|name| is_text(name)), &format!("have members whose names {TEXT}"))?;
    let json = if attributes.is_empty() { String::new() } else { Value::from(attributes.clone()).to_string() };
    require("attributes", json.len() <= MAX_ATTRIBUTES_BYTES, "not exceed 8 KiB of JSON").map(|()| json)
}

fn checked(profile: Profile) -> Result<Profile, Error> {
    let (email, username) = (profile.email.trim().to_owned(), profile.username.trim().to_owned());
    require("username", username.is_empty() || is_username(&username), "have at most 128 bytes, and no @ or spaces")?;
    require("name", profile.name.is_empty() || is_text(&profile.name), TEXT)?;
    for (field, names) in [("roles", &profile.roles), ("groups", &profile.groups)] {
        each(
            field,
            names,
            |name| is_text(name) && name == name.trim(),
            &format!("{TEXT}, and no space at either end"),
        )?;
    }
    Ok(Profile { email, username, ..profile })
}

pub(crate) fn password_hash(reader: &Reader<'_>, user: &User) -> Result<Option<Secret>, Error> {
    let open = |sealed| reader.data_key()?.open_text(Purpose::USER_PASSWORD_HASH, &owner(user), sealed);
    user.password.as_ref().map(|password| open(&password.sealed_hash)).transpose()
}
