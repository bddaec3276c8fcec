//! No password, hash, TOTP secret, recovery code or link can be found in a data folder, a backup or a log.

use std::fs;

use quorate_actors::authenticator::Authenticator;
use quorate_actors::mail::MailedLink;
use quorate_actors::tenant::{BCRYPT, NEW_PASSWORD, OLD_PASSWORD, PASSWORD, Tenant, confirm_reset, email, onboard};
use quorate_harness::eventually;
use serde_json::json;

use super::secrets::Scan;
use crate::blueprints::with_mail::three_nodes;

const MISTAKE: &str = "a-password-typed-in-the-wrong-field";
const BACKEND_SECRET: &str = "the-secret-of-the-backend-0a77";

#[tokio::test]
async fn no_secret_of_a_person_reaches_a_data_folder_a_backup_the_audit_trail_or_a_log() {
    let blueprint = three_nodes().flag("--log-level", "debug").flag("--outbound-allow", "127.0.0.1/32");
    let cluster = blueprint.lay_out();
    // One node keeps its whole log, and the others have snapshots.
    cluster.nodes()[1..].iter().for_each(|node| node.set_flag("--snapshot-every", "8"));
    cluster.start_all().await;
    let node = cluster.follower().await;
    let acme = Tenant::named(&cluster, "acme").await.on(node);
    let mut scan = Scan::for_private_keys();
    for password in [PASSWORD, NEW_PASSWORD, OLD_PASSWORD, MISTAKE] {
        scan.add("a password", password);
    }

    let (verification, _) = MailedLink::to_verify(node, onboard(node, "acme"), 201).await;
    verification.follow(node).send().await.expect(200);
    let session = acme.sign_in("ada").await;
    scan.add("a refresh token", &session.refresh_token);
    acme.try_sign_in("ada", json!({ "password": MISTAKE })).await.unwrap_err();
    acme.try_sign_in("ada", json!({ "identity": MISTAKE })).await.unwrap_err();

    let app = Authenticator::enrol(node, &session).await;
    scan.add_bytes("a TOTP secret", app.secret.as_bytes());
    scan.add_bytes("a TOTP secret", app.key().as_bytes());
    for code in &app.recovery_codes {
        scan.add_bytes("a recovery code", code.as_bytes());
        scan.add_bytes("a recovery code", code.replace('-', "").as_bytes());
    }
    acme.try_sign_in("ada", json!({ "otp": app.recovery_codes[0] })).await.unwrap();

    let imported = json!({ "users": [{ "email": email("bob"), "password_hash": BCRYPT[1] }] });
    acme.post("/users/import", imported).await.expect(201);
    scan.add("an imported hash", &BCRYPT[1][7..]);
    acme.try_sign_in("bob", json!({ "password": OLD_PASSWORD })).await.unwrap();

    let (used, unused) = (MailedLink::to_reset(acme, "ada").await, MailedLink::to_reset(acme, "bob").await);
    used.follow(node).send().await.expect(200);
    confirm_reset(node, used.token(), NEW_PASSWORD).send().await.expect(204);
    let links = [verification, used, unused];
    links.iter().for_each(|link| scan.add("a link", link.token()));

    acme.set(json!({ "backend": { "login_url": node.url("/never-called"), "secret": BACKEND_SECRET } })).await;
    scan.add("the backend's secret", BACKEND_SECRET);

    let key = include_str!("../../fixtures/keys/ec.pkcs8.pem");
    let apple = json!({
        "preset": "apple", "issuer_url": node.url("/never-called"), "client_id": "c", "team_id": "T", "key_id": "K",
        "private_key": key,
    });
    acme.post("/providers", apple).await.expect(201);
    scan.add("a provider's key", key.lines().nth(1).unwrap());

    for path in ["", "/providers", "/users", "/audit"] {
        assert_eq!(scan.find(acme.get(path).await.expect(200).to_string().as_bytes()), None, "in {path}");
    }
    cluster.admin(node).await.text("backup --output saved").await;
    assert_eq!(scan.find(&fs::read(cluster.dir().join("saved")).unwrap()), None, "in the backup");
    eventually("there is a snapshot", async || cluster.node(1).raft().await.filter(|raft| raft.snapshot > 0)).await;
    let mut control = Scan::default();
    control.add("an address", &email("bob"));
    for node in cluster.nodes() {
        node.terminate().await;
    }
    for other in cluster.nodes() {
        assert_ne!(control.files(&other.files()), [""; 0]);
        assert_eq!(scan.files(&other.files()), [""; 0]);
        // The printed mail shares a file with the log, and has each link once.
        let mailed = links.iter().filter(|_| other.name() == node.name());
        let log = mailed.fold(other.log(), |log, link| log.replacen(&link.path, "", 1));
        assert_eq!(scan.find(log.as_bytes()), None, "in the log of {}", other.name());
    }
}
