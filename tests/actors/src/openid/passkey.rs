//! A device that holds one passkey, on P-256.

use std::cell::Cell;

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING as ES256, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_harness::ISSUER;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Browser, Page};

const PRESENT: u8 = 0x01;
const VERIFIED: u8 = 0x04;
const ATTESTED: u8 = 0x40;

/// A clone is a copy of the key.
#[derive(Clone, Serialize, Deserialize)]
pub struct Passkey {
    /// In base64url.
    pkcs8: String,
    /// With none, it always says zero, as one that is synced between devices does.
    pub counter: Option<Cell<u32>>,
    /// That of the page which asks.
    pub origin: String,
    pub verifies_user: bool,
}

impl Passkey {
    pub fn generate() -> Self {
        let pkcs8 = URL_SAFE_NO_PAD.encode(EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new()).unwrap());
        Self { pkcs8, counter: None, origin: ISSUER.to_owned(), verifies_user: true }
    }

    /// Answers the page's passkey form, be it for a new passkey or for a signature, and sends it.
    pub async fn use_at(&self, browser: &Browser<'_>, page: &Page) -> Page {
        Self::send(browser, page, &self.answer(page)).await
    }

    pub async fn send(browser: &Browser<'_>, page: &Page, answer: &str) -> Page {
        browser
            .send(&page.form_where(|form| form.attributes.contains_key("data-passkey")), &[("credential", answer)])
            .await
    }

    pub fn answer(&self, page: &Page) -> String {
        let options = page.all("form").into_iter().find_map(|mut form| form.attributes.remove("data-passkey"));
        let options: Value = serde_json::from_str(&options.expect("a passkey form")).unwrap();
        let key = EcdsaKeyPair::from_pkcs8(&ES256, &URL_SAFE_NO_PAD.decode(&self.pkcs8).unwrap()).unwrap();
        let (x, y) = key.public_key().as_ref()[1..].split_at(32);
        let (id, is_new) = (&x[..16], options["user"].is_object());
        let kind = if is_new { "webauthn.create" } else { "webauthn.get" };
        let client = json!({ "type": kind, "challenge": options["challenge"], "origin": self.origin }).to_string();
        let flags = PRESENT | if self.verifies_user { VERIFIED } else { 0 } | if is_new { ATTESTED } else { 0 };
        let count = self.counter.as_ref().map_or(0, |counter| counter.replace(counter.get() + 1) + 1);
        let host = digest(&SHA256, ISSUER.trim_start_matches("https://").as_bytes());
        let data = [host.as_ref(), &[flags], &count.to_be_bytes()].concat();

        let encode = |bytes: &[u8]| URL_SAFE_NO_PAD.encode(bytes);
        let mut response = json!({ "clientDataJSON": encode(client.as_bytes()) });
        if is_new {
            // In CBOR: the key (RFC 9053 §7.1.1), and an attestation of the format `none` around it.
            let cose = [b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20", x, b"\x22\x58\x20", y].concat();
            let data = [&data[..], &[0; 16], &[0, 16], id, &cose].concat();
            let start = b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58";
            response["attestationObject"] = encode(&[&start[..], &[data.len() as u8], &data].concat()).into();
        } else {
            let signed = [&data, digest(&SHA256, client.as_bytes()).as_ref()].concat();
            response["signature"] = encode(key.sign(&SystemRandom::new(), &signed).unwrap().as_ref()).into();
            response["authenticatorData"] = encode(&data).into();
        }
        json!({ "id": encode(id), "rawId": encode(id), "type": "public-key", "response": response }).to_string()
    }
}
