//! What is particular to one system's export, undone so that each user is a flat row.

use std::collections::HashMap;
use std::error::Error;
use std::path::Path;

use serde_json::{Map, Value, json};
use zeroize::Zeroizing;

use super::{Row, cells};
use crate::cli::commands::import::keycloak::{SERVICE_ACCOUNT, totp_uri};
use crate::cli::commands::import::notes::Notes;
use crate::text_file;

type Fields = Map<String, Value>;

/// What all of a Firebase project's hashes have in common.
pub struct FirebaseKey {
    cost: String,
    separator_and_signer: Zeroizing<String>,
}

impl FirebaseKey {
    /// From the `hash_config { ... }` that Firebase's console shows, or the same as JSON.
    pub fn read(path: &Path) -> Result<Self, Box<dyn Error>> {
        let text = text_file::read(path)?;
        let words: Vec<_> =
            text.split(|c: char| c.is_whitespace() || "{}:,\"".contains(c)).filter(|it| !it.is_empty()).collect();
        let after = |name: &str| {
            let found = words.windows(2).find(|pair| pair[0] == name).map(|pair| pair[1]);
            found.ok_or_else(|| format!("cannot read {}: it has no {name}", path.display()))
        };
        Ok(Self {
            cost: format!("ln={},r={},p=1", after("mem_cost")?, after("rounds")?),
            separator_and_signer: format!("{}${}", after("base64_salt_separator")?, after("base64_signer_key")?).into(),
        })
    }
}

/// Without Keycloak's service accounts, and of a dump by Django only the users, with their groups and authenticators.
pub fn people_among(mut rows: Vec<Row>, notes: &mut Notes) -> Vec<Row> {
    rows.retain(|row| {
        let client = row.fields.get(SERVICE_ACCOUNT).and_then(Value::as_str);
        client.inspect(|client| notes.add(*client, "has a service account, which is left out as no person")).is_none()
    });
    let is_dumped =
        |row: &Row| row.fields.contains_key("model") && row.fields.get("fields").is_some_and(Value::is_object);
    if rows.iter().all(is_dumped) { of_django(rows, notes) } else { rows }
}

fn of_django(rows: Vec<Row>, notes: &mut Notes) -> Vec<Row> {
    let (mut users, mut groups, mut devices) = (Vec::new(), HashMap::new(), HashMap::new());
    for Row { line, fields, .. } in rows {
        let dumped = Value::Object(fields);
        let (own, model) = (&dumped["fields"], dumped["model"].as_str().unwrap_or_default());
        if model == "auth.group" {
            groups.insert(dumped["pk"].to_string(), own["name"].clone());
        } else if let Some(uri) = django_device(model, own) {
            // The user is a primary key, or with natural keys a list of the username.
            if devices.insert(own["user"].get(0).unwrap_or(&own["user"]).to_string(), uri).is_some() {
                notes.add(format!("user {}", own["user"]), "keeps only the last of several authenticators");
            }
        } else if own.get("password").is_some() && own.get("last_login").is_some() || model == "auth.user" {
            let mut fields = own.as_object().cloned().unwrap_or_default();
            fields.insert("pk".into(), dumped["pk"].clone());
            users.push(Row { line, fields, fault: None });
        } else {
            notes.add(model, "left out, as not a model of users");
        }
    }
    for Row { fields, .. } in &mut users {
        for group in fields.get_mut("groups").and_then(Value::as_array_mut).into_iter().flatten() {
            match groups.get(&group.to_string()) {
                Some(name) => *group = name.clone(),
                None if group.is_number() => {
                    notes.add(format!("group {group}"), "named by its number; dump auth.group too")
                }
                None => {}
            }
        }
        let device = ["pk", "username", "email"].iter().find_map(|key| devices.remove(&fields.get(*key)?.to_string()));
        fields.extend(device.map(|uri| ("totp_secret".to_owned(), uri.into())));
    }
    devices
        .into_keys()
        .for_each(|user| notes.add(format!("user {user}"), "has an authenticator, but is not in the file"));
    users
}

/// One of django-otp's.
fn django_device(model: &str, own: &Value) -> Option<String> {
    let key = hex::decode(own["key"].as_str()?).ok()?;
    let usable = model == "otp_totp.totpdevice" && own["confirmed"] == true && own["t0"].as_u64().unwrap_or(0) == 0;
    let base32 = totp_rs::Secret::from(key.as_slice()).to_base32();
    usable.then(|| totp_uri(&base32, own["digits"].as_u64(), own["step"].as_u64(), "SHA1"))
}

pub fn make_plain(fields: &mut Fields, firebase: Option<&FirebaseKey>) -> Result<(), String> {
    // Django marks a user who has no password so.
    if fields
        .get("password")
        .and_then(Value::as_str)
        .is_some_and(|it| it == "!" || (it.starts_with('!') && it.len() == 41))
    {
        fields.remove("password");
    }
    // WordPress gives every user the status 0.
    if fields.contains_key("user_nicename") && fields.get("user_status").is_some_and(|it| cells::truth(it) == Ok(false))
    {
        fields.remove("user_status");
    }
    // Okta's.
    if let Some(Value::Object(profile)) = fields.get("profile").filter(|it| it.get("login").is_some()).cloned() {
        fields.remove("profile");
        fields.extend(profile);
    }
    of_cognito(fields);
    of_supabase(fields);
    of_auth0(fields);
    of_firebase(fields, firebase)
}

fn of_cognito(fields: &mut Fields) {
    for list in ["Attributes", "UserAttributes"] {
        let Some(Value::Array(pairs)) = fields.get(list).cloned() else { continue };
        fields.remove(list);
        fields.extend(pairs.iter().filter_map(|pair| Some((pair["Name"].as_str()?.to_owned(), pair["Value"].clone()))));
        // Where people sign in by address, their username is only their id again.
        if fields.get("Username") == fields.get("sub") {
            fields.remove("Username");
        }
        if ["MFAOptions", "UserMFASettingList"]
            .iter()
            .filter_map(|it| fields.remove(*it))
            .any(|it| !cells::is_blank(&it))
        {
            fields.insert("mfa_enabled".into(), true.into());
        }
    }
}

fn of_supabase(fields: &mut Fields) {
    // It is the database's role, which everyone has.
    if fields.get("role").is_some_and(|role| role == "authenticated") {
        fields.remove("role");
    }
    // It is also set by confirming a phone number.
    if fields.contains_key("email_confirmed_at") {
        fields.remove("confirmed_at");
    }
    let own = ["raw_user_meta_data", "user_metadata"].iter().find_map(|name| cells::object(fields.get(*name)?));
    if let Some(name) =
        own.and_then(|own| own.get("full_name").or(own.get("name")).filter(|it| it.is_string()).cloned())
    {
        fields.entry("name").or_insert(name);
    }
}

fn of_auth0(fields: &mut Fields) {
    if let Some(oid) = fields.get("_id").and_then(|id| id["$oid"].as_str()).map(str::to_owned) {
        // This is the `sub` that Auth0 gave. Other exports from MongoDB have no connection.
        let id = match fields.contains_key("connection") {
            true => format!("auth0|{}", fields.remove("alt_id").as_ref().and_then(Value::as_str).unwrap_or(&oid)),
            false => oid,
        };
        fields.insert("_id".into(), id.into());
    }
    for identifier in fields.get("identifiers").and_then(Value::as_array).cloned().unwrap_or_default() {
        if let Some(kind @ ("email" | "username")) = identifier["type"].as_str() {
            fields.entry(kind).or_insert(identifier["value"].clone());
        }
        if identifier["type"] == "email" {
            let verified = fields.entry("email_verified").or_insert(Value::Null);
            if verified.is_null() {
                *verified = identifier["verified"].clone();
            }
        }
    }
    if let Some(custom) = fields.remove("custom_password_hash") {
        fields.insert("hashed_password".into(), custom["hash"].get("value").cloned().unwrap_or(custom));
    }
    if let Some(Value::Array(factors)) = fields.remove("mfa_factors") {
        let secret = factors.iter().find_map(|factor| factor["totp"].get("secret"));
        fields.extend([("totp_secret".into(), json!(secret)), ("mfa_enabled".into(), json!(!factors.is_empty()))]);
    }
}

fn of_firebase(fields: &mut Fields, key: Option<&FirebaseKey>) -> Result<(), String> {
    if fields.contains_key("localId") && fields.remove("mfaInfo").is_some_and(|factors| !cells::is_blank(&factors)) {
        fields.insert("mfa_enabled".into(), true.into());
    }
    let text = |name: &str| fields.get(name)?.as_str().filter(|text| !text.is_empty());
    let (Some(_), Some(hash), Some(salt)) = (text("localId"), text("passwordHash"), text("salt")) else {
        return Ok(());
    };
    let key = key.ok_or("passwordHash: a hash of Firebase's needs --firebase-hash-config")?;
    let whole = format!("$firescrypt${}${salt}${hash}${}", key.cost, *key.separator_and_signer);
    fields.remove("salt");
    fields.insert("passwordHash".into(), whole.into());
    Ok(())
}
