//! What a release has stored opens, whole, in every later one.
//!
//! `tests/fixtures/format-1` holds one node's data folder (a snapshot, and a log that goes on from it), a backup of the
//! same state, its throwaway secret, and what that node had handed out. `format-1-people` holds the same for a tenant
//! with users, policies and the rest, and `format-2` for the preferred region and two webhooks with every field set.
//! `format-2-sharing` has two guests of shared things, with all else that format 2 gives a tenant: `acme` is in the
//! snapshot, and `globex` in the log. `format-2-sign-in` has the same two, with gateways' sessions, logout channels,
//! providers' options and imported credentials, and `format-2-programs` has them with API keys, devices, spent assertions
//! and clients without secrets. `format-2-incidents` has them with overlapping secrets, revoked and disabled clients,
//! and operators' sessions. `format-2-passkeys` has them with passkeys, a logo, and sessions that say how and in which
//! browser they were opened. `format-2-digests` has sessions with the digests of their tokens.
//! `format-2-encrypted-backup` has a log of backups, and its backup is one that the cluster stored, in two chunks. Never
//! regenerate them: add a folder for a new format.
//!
//! `release-1-member` is a data folder that release 1 wrote. Its cluster has a learner named `old`, which is down, so the
//! cluster stays in the middle of an upgrade until that member is removed. Give it an address with `--peers`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use prost::Message;
use quorate_actors::operator::{text, time};
use quorate_actors::policies::{check, may};
use quorate_actors::tenant::merged;
use quorate_harness::{Cluster, Credentials, Node, OPERATOR_PASSWORD, Tokens, assert_members, refused, switches};
use quorate_proto::state::{Record, record};
use quorate_raft::{ClusterSecret, Machine, Offline};
use quorate_service::state::Replica;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::one_node;

#[derive(Deserialize)]
struct Issued {
    live: Vec<Tokens>,
    revoked: Vec<String>,
    api_token: String,
    jwks: Value,
}

pub const PEOPLE: &str = "format-1-people";
pub const RELEASE_1_MEMBER: &str = "release-1-member";
const TOKENS: &str = "format-1";
const SECOND: &str = "format-2";
const SHARING: &str = "format-2-sharing";
pub const DIGESTS: &str = "format-2-digests";
pub const SIGN_IN: &str = "format-2-sign-in";
pub const INCIDENTS: &str = "format-2-incidents";
pub const ENCRYPTED: &str = "format-2-encrypted-backup";
pub const PASSKEYS: &str = "format-2-passkeys";
pub const PROGRAMS: &str = "format-2-programs";

/// 25 December 2026, the day after the sessions in [`PEOPLE`] were opened. They last 30 days.
const PEOPLE_DAY_S: i64 = 1_798_156_800;

#[tokio::test]
async fn a_data_folder_of_the_first_format_opens_whole() {
    assert_whole(&with_data_folder(TOKENS)).await;
    assert_people(&with_data_folder(PEOPLE)).await;
}

#[tokio::test]
async fn a_backup_of_the_first_format_restores_whole() {
    assert_whole(&restored(TOKENS).await).await;
    assert_people(&restored(PEOPLE).await).await;
}

#[tokio::test]
async fn a_data_folder_of_the_second_format_opens_whole() {
    assert_second_format(&with_data_folder(SECOND)).await;
    assert_sharing(&with_data_folder(SHARING)).await;
}

#[tokio::test]
async fn a_backup_of_the_second_format_restores_whole() {
    assert_second_format(&restored(SECOND).await).await;
    assert_sharing(&restored(SHARING).await).await;
}

pub fn with_data_folder(name: &str) -> Cluster {
    let cluster = with_its_secret(name);
    copy_folder(&fixture(name, "data"), cluster.node(0).data_dir());
    cluster
}

pub async fn restored(name: &str) -> Cluster {
    let cluster = with_its_secret(name);
    fs::copy(fixture(name, "backup"), cluster.dir().join("saved")).unwrap();
    let node = cluster.node(0);
    let place =
        format!("--name n1 --data-dir n1 --secret-file cluster.secret --peer-advertise {}", node.peer_address());
    let cli = clock_for(name).iter().fold(cluster.cli(node), |cli, (variable, value)| cli.env(variable, value));
    cli.text(&format!("restore --backup saved {place} --keep-sessions --keep-keys --yes")).await;
    cluster
}

/// The variables that set a process's clock to a time at which the fixture has not expired. The others last until 2036.
fn clock_for(name: &str) -> Vec<(&'static str, String)> {
    let then_s = match name {
        PEOPLE => PEOPLE_DAY_S,
        SIGN_IN | DIGESTS | PROGRAMS | INCIDENTS | PASSKEYS => issued::<Value>(name)["made_at"].as_i64().unwrap(),
        _ => return Vec::new(),
    };
    let shift_s = then_s - SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64;
    vec![
        ("LD_PRELOAD", switches::shim().unwrap().display().to_string()),
        (switches::SHIFT_VARIABLE, shift_s.to_string()),
    ]
}

/// Nothing in the fixtures rotates under these settings.
fn with_its_secret(name: &str) -> Cluster {
    let unchanging = one_node().flag("--audit-retention", "3650d");
    let unchanging = clock_for(name).iter().fold(unchanging, |node, (variable, value)| node.env(variable, value));
    let cluster = unchanging.flag("--key-rotation-interval", 0).lay_out();
    fs::write(cluster.secret_file(), fs::read(fixture(name, "throwaway.secret")).unwrap()).unwrap();
    cluster
}

pub fn issued<T: DeserializeOwned>(name: &str) -> T {
    serde_json::from_slice(&fs::read(fixture(name, "issued.json")).unwrap()).unwrap()
}

/// Each list has what it had when the fixture was made.
pub async fn assert_lists(node: &Node, issued: &Value) {
    for (path, stored) in issued["lists"].as_object().unwrap() {
        let listed = node.get(path).bearer(text(&issued["api_token"])).send().await.expect(200);
        let (listed, stored) = (listed["items"].as_array().unwrap(), stored.as_array().unwrap());
        assert_eq!(listed.len(), stored.len(), "{path}");
        listed.iter().zip(stored).for_each(|(listed, stored)| assert_keeps(listed, stored, path));
    }
}

/// A later release may add members to any object, and change none.
fn assert_keeps(listed: &Value, stored: &Value, path: &str) {
    match stored.as_object().filter(|members| !members.is_empty()) {
        Some(members) => {
            members.iter().for_each(|(name, it)| assert_keeps(&listed[name], it, &format!("{path} {name}")))
        }
        None => assert_eq!(listed, stored, "{path}"),
    }
}

async fn assert_sharing(cluster: &Cluster) {
    let (issued, node): (Value, _) = (issued(SHARING), cluster.node(0));
    node.start().await;

    assert_lists(node, &issued).await;
    for tenant in ["acme", "globex"] {
        let given = &issued["tenants"][tenant];
        let live: Tokens = serde_json::from_value(given["live"].clone()).unwrap();
        let at_api = json!({ "audience": format!("{tenant}-api"), "tenant": "*" });
        let validate = |token: &str| node.validate_with(merged(json!({ "token": token }), at_api.clone()));
        assert_eq!(validate(&live.access_token).await.unwrap()["sub"], format!("{tenant}/ada"));
        assert_eq!(validate(text(&given["revoked"])).await, refused("revoked"));
        let decision = check(node, &live.access_token, merged(may("orders:refund"), at_api.clone())).send().await;
        assert_eq!(decision.expect(200)["policy_of"], "group:staff");

        let shop = Credentials { id: format!("{tenant}-shop"), secret: text(&given["client_secret"]).into() };
        let shop = node.acting_as(&shop);
        validate(&shop.refresh(&live).await.unwrap().access_token).await.unwrap();
        let open = |subject| shop.try_open_session(json!({ "tenant": tenant, "subject": subject }));
        open("bob").await.unwrap();
        assert_eq!(open("cy").await, refused("quota_exceeded"));
        let claim = json!({ "name": "x", "grant_types": [], "audiences": [format!("{tenant}-retired")] });
        let request = node.post(&format!("/v1/tenants/{tenant}/clients")).bearer(text(&issued["api_token"]));
        assert_eq!(request.json(claim).outcome(201).await, refused("name_taken"));
    }
}

async fn assert_people(cluster: &Cluster) {
    let (issued, node): (Value, _) = (issued(PEOPLE), cluster.node(0));
    let given = |name: &str| issued[name].as_str().unwrap();
    node.start().await;

    assert_lists(node, &issued).await;
    let validate = |name| node.post("/v1/validate?tenant=acme").bearer(given(name)).send();
    validate("live").await.expect(200);
    assert_eq!(validate("revoked").await.expect(401)["code"], "revoked");
    node.post("/v1/auth/refresh").json(json!({ "refresh_token": given("refresh_token") })).send().await.expect(200);
    let mut login = json!({ "tenant": "acme", "identity": "ada", "password": given("password") });
    assert_eq!(node.post("/v1/auth/login").json(&login).send().await.expect(401)["code"], "otp_required");
    login["otp"] = given("recovery_code").into();
    node.post("/v1/auth/login").json(&login).send().await.expect(200);
    let portal = Credentials { id: "portal".into(), secret: given("client_secret").into() };
    node.acting_as(&portal).client_token().await.unwrap();
}

async fn assert_whole(cluster: &Cluster) {
    let issued: Issued = issued(TOKENS);
    let node = cluster.node(0);
    node.start().await;

    assert_eq!(node.jwks().await, issued.jwks);
    for token in &issued.revoked {
        cluster.assert_revoked_everywhere(token).await;
    }
    for session in &issued.live {
        assert_eq!(node.validate(&session.access_token).await.unwrap()["email"], "ada@example.com");
        assert_eq!(node.session(session).await.unwrap()["device"]["name"], "laptop");
        node.validate(&node.refresh(session).await.unwrap().access_token).await.unwrap();
    }
    let admin =
        async |path: &str| node.get(&format!("/v1/admin/{path}")).bearer(&issued.api_token).send().await.expect(200);
    assert_eq!(admin("operators/locked").await["state"], "locked");
    assert_eq!(admin("keys/shared").await["alg"], "HS256");
    assert_eq!(admin("audit?kind=key.rotate").await["items"][0]["actor"], "operator:admin");
    node.log_in(OPERATOR_PASSWORD).await.unwrap();
}

async fn assert_second_format(cluster: &Cluster) {
    let (issued, node): (Value, _) = (issued(SECOND), cluster.node(0));
    let get = async |path: &str| node.get(path).bearer(issued["api_token"].as_str().unwrap()).send().await.expect(200);
    node.start().await;

    assert_eq!(get("/v1/admin/cluster").await["preferred_region"], "eu");
    let listed = get("/v1/tenants/default/webhooks").await;
    node.terminate().await;

    // The API shows neither the open deliveries nor a time that has passed.
    let mut records = Vec::new();
    let remains = offline(cluster, &secret_of(cluster)).read_folder::<Replica>().unwrap();
    let mut keep = |bytes: &[u8]| {
        if let Some(record::Kind::Webhook(webhook)) = Record::decode(bytes).unwrap().kind {
            records.push(webhook);
        }
        Ok(())
    };
    remains.machine().clone().export(&mut keep).unwrap();
    let (listed, stored) = (listed["items"].as_array().unwrap(), issued["webhooks"].as_array().unwrap());
    assert_eq!([listed.len(), stored.len(), records.len()], [2; 3]);
    for ((listed, stored), record) in listed.iter().zip(stored).zip(records) {
        assert_members(listed, stored["shown"].clone());
        let second = |ms: u64| UNIX_EPOCH + Duration::from_secs(ms / 1000);
        assert_eq!(record.retry_at_ms.map(second), Some(time(&stored["retry_at"])));
        let previous = record.previous_secrets.iter().map(|old| (old.sealed_secret.len(), second(old.expires_at_ms)));
        let expected = (record.sealed_secret.len(), time(&stored["previous_secret_expires_at"]));
        assert_eq!(Vec::from_iter(previous), [expected]);
        let open = record.deliveries.iter().map(|open| json!([open.after, open.last, open.leeway_ms, open.set_aside]));
        assert_eq!(Value::from_iter(open), stored["deliveries"]);
    }
}

pub fn secret_of(cluster: &Cluster) -> ClusterSecret {
    ClusterSecret::parse(fs::read_to_string(cluster.secret_file()).unwrap().trim()).unwrap()
}

pub fn offline<'a>(cluster: &'a Cluster, secret: &'a ClusterSecret) -> Offline<'a> {
    Offline { name: "n1", data_dir: cluster.node(0).data_dir(), secret, advertise: "127.0.0.1:1" }
}

pub fn fixture(name: &str, file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name).join(file)
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (source, target) = (entry.path(), to.join(entry.file_name()));
        if source.is_dir() {
            copy_folder(&source, &target);
        } else {
            fs::copy(source, target).unwrap();
        }
    }
}
