//! Guarantee 6: no private key, secret or token can be found in a data folder or a log.

use std::fs;
use std::path::PathBuf;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use quorate_harness::{Credentials, OPERATOR_PASSWORD, eventually};
use serde_json::json;

use crate::three_nodes;

/// Stored in the clear, which shows that the scan can read what the nodes write.
const SUBJECT: &str = "a-subject-that-is-no-secret";

/// What every P-256 key has in SEC1 or PKCS#8: version 1, then 32 bytes of scalar.
const EC_PRIVATE_KEY: &[u8] = b"\x02\x01\x01\x04\x20";
/// What every RSA-2048 key has in PKCS#1 or PKCS#8: version 0, then the modulus.
const RSA_PRIVATE_KEY: &[u8] = b"\x02\x01\x00\x02\x82\x01\x01\x00";

#[tokio::test]
async fn no_secret_reaches_a_data_folder_or_a_log() {
    let cluster = three_nodes().flag("--log-level", "debug").flag("--snapshot-every", 8).start().await;
    let node = cluster.follower().await;
    let mut scan = Scan::for_private_keys();
    scan.add("the cluster secret", fs::read_to_string(cluster.secret_file()).unwrap().trim());
    scan.add("the operator's password", OPERATOR_PASSWORD);
    scan.add("the operator's token", cluster.operator().await);
    scan.add("a supplied client secret", &Credentials::app().secret);
    scan.add("a generated client secret", &cluster.create_client("generated", json!({})).await.secret);

    let renew = node.post("/v1/tenants/default/clients/generated/secret").bearer(cluster.operator().await);
    scan.add("a renewed client secret", renew.send().await.expect(200)["client_secret"].as_str().unwrap());
    let login = node.post("/v1/admin/login").json(json!({ "username": "admin", "password": OPERATOR_PASSWORD }));
    scan.add("a revival digest", login.send().await.expect(200)["revival_digest"].as_str().unwrap());

    let mistake = "a-secret-sent-to-the-wrong-place";
    scan.add("a mistaken secret", mistake);
    node.log_in(mistake).await.unwrap_err();
    node.acting_as(&Credentials { id: "app".into(), secret: mistake.into() }).client_token().await.unwrap_err();
    node.post(&format!("/oauth/token?client_secret={mistake}")).send().await;
    node.validate(mistake).await.unwrap_err();

    let idempotency_key = "an-idempotency-key-that-redeems-a-spent-token";
    scan.add("an idempotency key", idempotency_key);
    for _ in 0..3 {
        let first = node.open_session(SUBJECT).await;
        let second = node.refresh_with_key(&first, idempotency_key).await.unwrap();
        let of_client = node.client_token().await.unwrap();
        node.introspect(&second.refresh_token).await.unwrap();
        node.refresh(&first).await.unwrap_err();
        node.revoke(&of_client).await.unwrap();
        for token in [&first.access_token, &second.access_token, &of_client] {
            cluster.assert_revoked_everywhere(token).await;
            scan.add("a token's signature", token.rsplit('.').next().unwrap());
        }
        scan.add("a refresh token", &first.refresh_token);
        scan.add("a refresh token", &second.refresh_token);
    }

    for node in cluster.nodes() {
        eventually("there is a snapshot to scan", async || node.raft().await.filter(|raft| raft.snapshot > 0)).await;
    }
    for node in cluster.nodes() {
        node.terminate().await;
    }
    let mut control = Scan::default();
    control.add("the subject", SUBJECT);
    for node in cluster.nodes() {
        assert_ne!(control.files(&node.files()), [""; 0]);
        assert_eq!(scan.files(&node.files()), [""; 0]);
        assert_eq!(scan.find(node.log().as_bytes()), None, "in the log of {}", node.name());
    }
}

#[tokio::test]
async fn a_generated_first_password_is_only_in_its_own_file() {
    let cluster = crate::one_node().flag("--log-level", "debug").lay_out();
    let node = cluster.node(0);
    node.unset_env("QUORATE_BOOTSTRAP_PASSWORD");
    node.start().await;
    node.terminate().await;

    let (file, mut scan) = (cluster.dir().join("n1.admin-password"), Scan::default());
    scan.add("the password", fs::read_to_string(&file).unwrap().trim());
    assert_ne!(scan.files(&[file]), [""; 0]);
    assert_eq!(scan.files(&node.files()), [""; 0]);
    assert_eq!(scan.find(node.log().as_bytes()), None);
}

#[test]
fn the_scan_finds_what_is_planted_in_any_encoding() {
    let random: Vec<u8> = (0..48u8).map(|n| n.wrapping_mul(151) ^ 0xa5).collect();
    let token = format!("tok_{}", URL_SAFE_NO_PAD.encode(&random));
    let mut scan = Scan::for_private_keys();
    scan.add("the token", &token);
    let ec_key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap().to_pkcs8v1().unwrap();
    let rsa_key = KeyPair::generate(KeySize::Rsa2048).unwrap().as_der().unwrap();

    for (planted, name) in [
        (token.as_bytes(), "the token"),
        (&random[32..], "the token"),
        (ec_key.as_ref(), "an EC private key"),
        (rsa_key.as_ref(), "an RSA private key"),
    ] {
        for padding in ["", "-", "--"] {
            let bytes = [padding.as_bytes(), planted, b"---"].concat();
            let texts = [
                hex::encode(&bytes),
                STANDARD_NO_PAD.encode(&bytes),
                URL_SAFE_NO_PAD.encode(&bytes),
                format!("{bytes:?}"),
            ];
            for haystack in texts.map(String::into_bytes).into_iter().chain([bytes]) {
                assert_eq!(scan.find(&haystack), Some(name), "in {}", haystack.escape_ascii());
            }
        }
    }
    assert_eq!(scan.find(b"nothing to see here"), None);
}

/// Byte strings that must not appear, each with the name of the secret that it would give away.
#[derive(Default)]
pub struct Scan {
    needles: Vec<(&'static str, Vec<u8>)>,
}

impl Scan {
    pub fn for_private_keys() -> Self {
        let mut scan = Self::default();
        scan.add_bytes("an EC private key", EC_PRIVATE_KEY);
        scan.add_bytes("an RSA private key", RSA_PRIVATE_KEY);
        scan.add_bytes("a PEM private key", b"PRIVATE KEY");
        scan.add_bytes("a password hash", b"$argon2");
        scan
    }

    /// Adds the text, and the bytes that its end stands for if it is hex or base64: there a token has its MAC.
    pub fn add(&mut self, name: &'static str, secret: &str) {
        self.add_bytes(name, secret.as_bytes());
        // A prefix of unknown length comes before the encoded part, so try each alignment.
        for tail in (22..26).filter_map(|len| secret.get(secret.len().checked_sub(len)?..)) {
            let decoded =
                [hex::decode(tail).ok(), URL_SAFE_NO_PAD.decode(tail).ok(), STANDARD_NO_PAD.decode(tail).ok()];
            for bytes in decoded.into_iter().flatten() {
                self.add_bytes(name, &bytes[bytes.len() - 11..]);
            }
        }
    }

    pub fn add_bytes(&mut self, name: &'static str, bytes: &[u8]) {
        let mut forms =
            vec![hex::encode(bytes), hex::encode_upper(bytes), format!("{bytes:?}").replace(['[', ']'], "")];
        for offset in 0..3 {
            let shifted = [&[0; 2][..offset], bytes].concat();
            for encoded in [STANDARD_NO_PAD.encode(&shifted), URL_SAFE_NO_PAD.encode(&shifted)] {
                // The letters at either end also depend on the neighbouring bytes.
                forms.push(encoded[(offset * 8).div_ceil(6)..shifted.len() * 8 / 6].to_owned());
            }
        }
        self.needles.extend(forms.into_iter().map(String::into_bytes).chain([bytes.to_vec()]).map(|form| (name, form)));
    }

    pub fn files(&self, files: &[PathBuf]) -> Vec<String> {
        let finding = |file: &PathBuf| Some(format!("{} in {}", self.find(&fs::read(file).unwrap())?, file.display()));
        files.iter().filter_map(finding).collect()
    }

    pub fn find(&self, haystack: &[u8]) -> Option<&'static str> {
        let mut by_first_byte = vec![Vec::new(); 256];
        for needle in &self.needles {
            by_first_byte[usize::from(needle.1[0])].push(needle);
        }
        haystack.iter().enumerate().find_map(|(at, byte)| {
            let found = by_first_byte[usize::from(*byte)].iter().find(|(_, needle)| haystack[at..].starts_with(needle));
            found.map(|(name, _)| *name)
        })
    }
}
