//! Key, password, token, secret and user files mean the same however an editor saved them.

use std::fs;

use quorate_harness::{OPERATOR_PASSWORD, assert_members, jwt, pem};
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PublicKeyData};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_key_file_imports_the_same_key_however_it_was_saved() {
    let cluster = one_node().start().await;
    let (admin, file) = (cluster.admin(cluster.node(0)).await, cluster.dir().join("key"));

    for way in 0..WAYS {
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap();
        fs::write(&file, &saved(&pem("PRIVATE KEY", &key.serialize_der()))[way]).unwrap();
        let imported = admin.json(&format!("keys import key --kid moved-{way}")).await;
        assert_eq!(
            imported["public_pem"].as_str().unwrap().trim(),
            pem("PUBLIC KEY", &key.subject_public_key_info()).trim(),
            "way {way}"
        );
        assert_eq!(jwt::header(&cluster.node(0).client_token().await.unwrap())["kid"], format!("moved-{way}"));
    }

    fs::write(&file, KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap().serialize_der()).unwrap();
    admin.refuses("keys import key", &["cannot read key", "UTF-8"]).await;
}

#[tokio::test]
async fn a_password_token_or_secret_file_works_however_it_was_saved() {
    let cluster = one_node().start().await;
    let cli = cluster.cli(cluster.node(0));
    let write = |name: &str, bytes: &[u8]| fs::write(cluster.dir().join(name), bytes).unwrap();

    for bytes in saved(cluster.operator().await) {
        write("token", &bytes);
        cli.env("QUORATE_TOKEN", "beaten-by-the-file").text("keys list --token-file token").await;
    }
    for bytes in saved(OPERATOR_PASSWORD) {
        write("password", &bytes);
        cli.text("login --password-file password").await;
    }
    write("secret", &saved(&fs::read_to_string(cluster.secret_file()).unwrap())[2]);
    write("password", &saved("pässword with spaces")[3]);
    cli.text("operators recover --secret-file secret --password-file password --yes").await;
    cluster.node(0).log_in("pässword with spaces").await.unwrap();

    for (bytes, cause) in [(&b""[..], "one line"), (b"hidden\nhidden", "one line"), (b"hidden\xe9", "not UTF-8")] {
        write("unclear", bytes);
        for line in ["login --password-file unclear", "keys list --token-file unclear"] {
            assert!(!cli.refuses(line, &["unclear", cause]).await.stderr.contains("hidden"));
        }
    }
}

#[tokio::test]
async fn a_file_of_users_imports_the_same_however_it_was_saved() {
    let cluster = one_node().start().await;
    let (admin, file) = (cluster.admin(cluster.node(0)).await, cluster.dir().join("users"));

    for way in 0..WAYS {
        let user = json!({ "id": way + 1, "email": format!("zoe{way}@example.com"), "name": "Zoë" });
        fs::write(&file, &saved(&format!("{:#}", json!([user])))[way]).unwrap();
        admin.text("users import users").await;
        assert_members(&admin.json(&format!("users show {}", way + 1)).await, user);
    }

    for (bytes, cause) in [
        (&b"[\n{\"name\": \"hidden\xe9\"}]"[..], "line 2 is not UTF-8"),
        (b"\n[\n{\"name\": \"hidden\"},\n]", "line 4"),
        (b"email,hidden", "not JSON"),
        (b"", "not JSON"),
        (br#"{"email": "hidden"}"#, "an array of users"),
        (br#"[{}, "hidden"]"#, "user 2 is not an object"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert!(!admin.refuses("users import users", &["cannot read users", cause]).await.stderr.contains("hidden"));
    }
}

const WAYS: usize = 5;

pub(super) fn saved(text: &str) -> [Vec<u8>; WAYS] {
    let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
    let padded = format!("\n \t{} \n\n", text.replace('\n', " \n"));
    [text.into(), windows.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), padded.into()]
}
