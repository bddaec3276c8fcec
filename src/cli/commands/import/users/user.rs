//! Making of one row the user that the API takes. A column that has no field is kept as an attribute, or reported.

use quorate_service::identity::{ImportedUser, is_email, is_username};
use quorate_service::spelling;
use serde_json::{Map, Value, json};

use super::cells;
use super::columns::{Columns, Field, is_barred, is_sensitive, key};
use crate::cli::commands::import::notes::Notes;

const ACTIVE: [&str; 3] = ["active", "enabled", "confirmed"];
const NO_HASH: &str = "it must be a bcrypt, Argon2, PBKDF2 or scrypt hash in a known format, and no plain password; \
    --column NAME=ignore leaves a column out";

struct Draft<'n> {
    user: Map<String, Value>,
    attributes: Map<String, Value>,
    given_name: Option<(String, Value)>,
    family_name: Option<(String, Value)>,
    uses_second_factor: Option<bool>,
    notes: &'n mut Notes,
}

pub fn convert(
    row: Map<String, Value>,
    is_table: bool,
    columns: &mut Columns,
    notes: &mut Notes,
) -> Result<Value, String> {
    let (user, attributes) = Default::default();
    let mut draft = Draft { user, attributes, given_name: None, family_name: None, uses_second_factor: None, notes };
    // Such a system lets people give their own addresses. A record in the API's own shape says so itself, if it is so.
    let verifies = row.keys().any(|column| columns.is_of_verification(column))
        && (is_table || ImportedUser::check(row.clone().into()).is_err());
    let filled = row.into_iter().filter(|(_, value)| !cells::is_blank(value));
    let mut filled: Vec<_> = filled.map(|(column, value)| (columns.meaning(&column), column, value)).collect();
    filled.sort_by_key(|((_, rank), ..)| *rank);
    for ((field, _), column, value) in filled {
        let is_untyped_id = field == Field::Id && (is_table || value.is_f64());
        let value = if is_untyped_id { cells::id(&cells::text(&value)?) } else { value };
        draft.take(field, &column, value).map_err(|problem| format!("{column}: {problem}"))?;
    }
    let mut user = draft.finish()?;
    if verifies && user["password_hash"].is_string() && user["email_unproven"].is_null() {
        doubt_address(&mut user, notes);
    }
    Ok(user)
}

/// Someone who can sign in may have given an address that is not theirs, and its owner must not be linked to them.
pub fn doubt_address(user: &mut Value, notes: &mut Notes) {
    if let Some(email) = user["email"].as_str().filter(|_| user["email_verified"] != true) {
        notes.add(email, "the address is not verified, and until it is, no provider links to the user by it");
        user["email_unproven"] = true.into();
    }
}

/// Where a username could not be one here, it becomes the address if it can, and else an attribute.
pub fn settle_username(user: &mut Value, notes: &mut Notes) {
    let Some(name) = user["username"].as_str().map(str::to_owned).filter(|name| !is_username(name)) else { return };
    match user["email"].as_str().map(str::to_owned) {
        None if is_email(&name) => user["email"] = name.into(),
        None => return,
        Some(email) if spelling(&email) == spelling(&name) => {}
        Some(email) => {
            notes.add(email, "signs in by address, since the username has an @ or a space; it is kept as an attribute");
            user["attributes"]["username"] = name.into();
        }
    }
    user.as_object_mut().map(|user| user.remove("username"));
}

impl Draft<'_> {
    fn take(&mut self, field: Field, column: &str, value: Value) -> Result<(), &'static str> {
        match field {
            Field::Id => self.set("id", column, value)?,
            Field::Email => self.set("email", column, cells::address(&value)?.into())?,
            Field::Username => self.set("username", column, cells::text(&value)?.into())?,
            Field::Name => self.set("name", column, cells::one_line(&value)?.into())?,
            Field::GivenName if self.given_name.is_none() => self.given_name = Some((column.to_owned(), value)),
            Field::FamilyName if self.family_name.is_none() => self.family_name = Some((column.to_owned(), value)),
            Field::EmailVerified => self.set("email_verified", column, cells::truth(&value)?.into())?,
            Field::VerifiedAt => self.set("email_verified", column, cells::has_happened(&value)?.into())?,
            Field::EmailUnproven => self.set("email_unproven", column, cells::truth(&value)?.into())?,
            Field::Locked => self.lock_if(column, cells::truth_or_time(&value)?),
            Field::LockedUntil => self.lock_if(column, cells::is_not_over(&value)?),
            Field::LockedAt => self.lock_if(column, cells::has_happened(&value)?),
            Field::Enabled => self.lock_if(column, !cells::truth_or_time(&value)?),
            Field::Status | Field::State => match cells::text(&value).unwrap_or_default() {
                status if is_barred(&status) => self.lock_if(column, true),
                status if ACTIVE.contains(&key(&status).as_str()) => {}
                _ if field == Field::State => self.keep(column, value)?,
                _ if cells::truth(&value) == Ok(false) => self.lock_if(column, true),
                _ => {
                    self.notes.add(column, "some users have one that is not understood, and are not locked for it");
                    self.keep(column, value)?
                }
            },
            Field::Roles => self.extend("roles", cells::list(&value)?),
            Field::Groups => self.extend("groups", cells::list(&value)?),
            Field::PasswordHash | Field::TotpSecret => {
                let (name, text) =
                    (if field == Field::TotpSecret { "totp_secret" } else { "password_hash" }, cells::text(&value)?);
                if field == Field::PasswordHash && !ImportedUser::is_password_hash(&text) {
                    return Err(NO_HASH);
                }
                if *self.user.entry(name).or_insert(text.as_str().into()) != text {
                    return Err("another column has one too; --column NAME=ignore leaves one of them out");
                }
            }
            Field::Attributes => self.attributes.extend(cells::object(&value).ok_or("it must be a JSON object")?),
            Field::Attribute => {
                self.attributes.insert(column.strip_prefix("attributes.").unwrap_or(column).to_owned(), value);
            }
            Field::Ignore => {}
            Field::UsesSecondFactor => match cells::truth(&value) {
                Ok(uses) => self.uses_second_factor = self.uses_second_factor.max(Some(uses)),
                Err(_) if value.is_array() => self.uses_second_factor = Some(true),
                Err(_) => self.take(Field::TotpSecret, column, value)?,
            },
            Field::Bookkeeping => self.notes.add(column, "left out, as the other system's own records"),
            Field::Sensitive => {
                refuse_hash(&value)?;
                self.notes.add(column, "left out, since it may hold a secret");
            }
            Field::GivenName | Field::FamilyName | Field::Unknown => self.keep(column, value)?,
        }
        Ok(())
    }

    fn set(&mut self, field: &str, column: &str, value: Value) -> Result<(), &'static str> {
        if *self.user.entry(field).or_insert(value.clone()) == value { Ok(()) } else { self.keep(column, value) }
    }

    fn keep(&mut self, column: &str, value: Value) -> Result<(), &'static str> {
        let value = cells::object(&value).map_or(value, Value::Object);
        if holds(&value, &|it| it.as_object().is_some_and(|members| members.keys().any(|name| is_sensitive(name)))) {
            return self.take(Field::Sensitive, column, value);
        }
        refuse_hash(&value)?;
        self.notes.add(column, "kept as attributes; --column NAME=FIELD says what a column is");
        self.attributes.insert(column.to_owned(), value);
        Ok(())
    }

    fn lock_if(&mut self, column: &str, locked: bool) {
        if locked {
            self.notes.add(column, "some users are locked because of it; --column NAME=attribute would only keep it");
            self.user.insert("locked".into(), true.into());
        }
    }

    fn extend(&mut self, field: &str, names: Vec<String>) {
        if let Value::Array(list) = self.user.entry(field).or_insert(json!([])) {
            for name in names.into_iter().map(Value::from) {
                if !list.contains(&name) {
                    list.push(name);
                }
            }
        }
    }

    fn finish(mut self) -> Result<Value, String> {
        let parts: Vec<_> = [self.given_name.take(), self.family_name.take()].into_iter().flatten().collect();
        let words =
            parts.iter().map(|(column, part)| cells::one_line(part).map_err(|problem| format!("{column}: {problem}")));
        let whole = words.collect::<Result<Vec<_>, _>>()?.join(" ");
        if !whole.is_empty() && *self.user.entry("name").or_insert(whole.as_str().into()) != whole {
            parts.into_iter().try_for_each(|(column, part)| self.keep(&column, part))?;
        }
        // Some systems keep the secret of an enrolment that was never finished, which nobody has codes for.
        if self.uses_second_factor == Some(false) && self.user.remove("totp_secret").is_some() {
            self.notes.add("authenticators", "left out for the users who have their second factor turned off");
        }
        let mut user = Value::Object(self.user);
        if !self.attributes.is_empty() {
            user["attributes"] = self.attributes.into();
        }
        settle_username(&mut user, self.notes);
        if self.uses_second_factor == Some(true) && user["totp_secret"].is_null() {
            let name = user["email"].as_str().or(user["username"].as_str()).unwrap_or_default();
            self.notes.add(name, "had a second factor that is not in the file, and will sign in without one");
        }
        Ok(user)
    }
}

/// A hash must neither be lost nor be shown as an attribute.
fn refuse_hash(value: &Value) -> Result<(), &'static str> {
    match holds(value, &|it| it.as_str().is_some_and(ImportedUser::is_password_hash)) {
        true => Err("it holds a password hash; pass --column NAME=password_hash, or --column NAME=ignore"),
        false => Ok(()),
    }
}

/// Whether the value is such a one, or has one at any depth.
fn holds(value: &Value, is_such: &impl Fn(&Value) -> bool) -> bool {
    let members = value.as_object().into_iter().flat_map(Map::values);
    is_such(value) || members.chain(value.as_array().into_iter().flatten()).any(|inner| holds(inner, is_such))
}
