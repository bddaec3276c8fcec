//! A user's password and authenticator app, in the texts that the API takes.

use std::num::NonZeroU32;

use aws_lc_rs::{pbkdf2, rand};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use quorate_service::identity::ImportedUser;
use serde_json::{Value, json};

use super::values::{is_on, items, number, secret, text};

/// For a password that a file has in plain text. Keycloak would hash it so.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(210_000).unwrap();

/// The password hash and the TOTP secret.
pub fn convert(user: &Value, note: &mut impl FnMut(&str)) -> (Option<String>, Option<String>) {
    let (mut hash, mut totp) = (None, None);
    let takes =
        |field: &str, value: &String| ImportedUser::check(json!({ "username": "anyone", field: value })).is_ok();
    for credential in items(&user["credentials"]) {
        // Before version 8, all was in the credential itself.
        let part = |name: &str| serde_json::from_str(text(&credential[name])).unwrap_or_else(|_| credential.clone());
        let (settings, secrets): (Value, Value) = (part("credentialData"), part("secretData"));
        match text(&credential["type"]) {
            "password" if hash.is_none() => {
                let plain = secret(&credential["value"]).and_then(hashed);
                hash = plain.or_else(|| password(&settings, &secrets)).filter(|hash| takes("password_hash", hash));
                if hash.is_none() {
                    note("the password must be reset, since its hash is missing, of an unknown kind or too costly");
                } else if is_on(&credential["temporary"]) {
                    note("the required action UPDATE_PASSWORD will not be asked for");
                }
            }
            "otp" | "totp" if totp.is_some() => note("only the first of several authenticator apps is carried"),
            "otp" | "totp" => {
                totp = authenticator(&settings, &secrets).filter(|uri| takes("totp_secret", uri));
                if totp.is_none() {
                    note(
                        "an authenticator that is not TOTP, or has no usable secret, is left out and will not be asked for",
                    );
                }
            }
            "password" | "password-history" => {}
            kind => note(&format!("a credential of type {kind} is left out, and will not be asked for")),
        }
    }
    (hash, totp)
}

pub fn totp_uri(base32: &str, digits: Option<u64>, period: Option<u64>, algorithm: &str) -> String {
    let (digits, period) = (digits.unwrap_or(6), period.unwrap_or(30));
    format!("otpauth://totp/user?secret={base32}&digits={digits}&period={period}&algorithm={algorithm}")
}

fn value_in(secrets: &Value) -> Option<&str> {
    secret(&secrets["hashedSaltedValue"]).or(secret(&secrets["value"]))
}

fn password(settings: &Value, secrets: &Value) -> Option<String> {
    let (value, iterations) = (value_in(secrets)?, number(&settings["hashIterations"]));
    let tail = format!("{}${}", text(&secrets["salt"]).trim_end_matches('='), value.trim_end_matches('='));
    match text(&settings["algorithm"]) {
        name @ ("pbkdf2" | "pbkdf2-sha256" | "pbkdf2-sha512") => Some(format!("${name}$i={}${tail}", iterations?)),
        "argon2" => {
            let parameter = |name: &str| settings["additionalParameters"][name][0].as_str();
            let version = if parameter("version")? == "1.0" { 16 } else { 19 };
            let (kind, memory, lanes) = (parameter("type")?, parameter("memory")?, parameter("parallelism")?);
            Some(format!("$argon2{kind}$v={version}$m={memory},t={},p={lanes}${tail}", iterations?))
        }
        // Extensions, such as the one for bcrypt, keep a whole hash there.
        _ => Some(value.to_owned()).filter(|value| value.starts_with('$')),
    }
}

fn hashed(password: &str) -> Option<String> {
    let (mut salt, mut key) = ([0; 16], [0; 64]);
    rand::fill(&mut salt).ok()?;
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA512, ITERATIONS, &salt, password.as_bytes(), &mut key);
    Some(format!("$pbkdf2-sha512$i={ITERATIONS}${}${}", STANDARD_NO_PAD.encode(salt), STANDARD_NO_PAD.encode(key)))
}

fn authenticator(settings: &Value, secrets: &Value) -> Option<String> {
    let value = value_in(secrets).filter(|_| settings["subType"] != "hotp")?;
    // Unless it says otherwise, the key is the bytes of the text itself.
    let base32 = match text(&settings["secretEncoding"]).eq_ignore_ascii_case("base32") {
        true => value.to_owned(),
        false => totp_rs::Secret::from(value.as_bytes()).to_base32(),
    };
    let algorithm = settings["algorithm"].as_str().unwrap_or("SHA1").trim_start_matches("Hmac");
    Some(totp_uri(&base32, number(&settings["digits"]), number(&settings["period"]).filter(|it| *it > 0), algorithm))
}
