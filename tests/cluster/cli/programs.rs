//! The flags of `quorate clients` and `quorate tenants` for programs: keys, workloads, devices and self-registration.

use std::fs;

use quorate_harness::{Credentials, assert_members, pem, refused};
use serde_json::{Value, json};

use super::files::saved;
use super::row;
use crate::one_node;

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

fn public_key() -> Value {
    json!({ "kty": "OKP", "crv": "Ed25519", "kid": "zoë", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo" })
}

#[tokio::test]
async fn devices_delegation_dpop_and_pushed_requests_have_their_flags() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;

    let flags = "--dpop-bound-access-tokens true --require-pushed-authorization-requests true";
    let tv = admin.json(&format!("clients create tv --public --grant-type device_code,refresh_token {flags}")).await;
    assert_eq!(tv["grant_types"], json!([DEVICE_GRANT, "refresh_token"]));
    assert_eq!(row(&admin.text("clients list").await, "tv")[5..8], ["-", "dpop,par", "-"]);
    assert_members(
        &admin.json("clients change tv --dpop-bound-access-tokens false").await,
        json!({ "dpop_bound_access_tokens": false, "require_pushed_authorization_requests": true }),
    );

    let flags = "--grant-type token-exchange --permission delegate,register --audience orders,stock";
    let shown = admin.text(&format!("clients create agent {flags} --own-audience orders")).await;
    let cells = ["grant_types", "permissions", "own_audiences"].map(|field| row(&shown, field)[1]);
    assert_eq!(cells, ["urn:ietf:params:oauth:grant-type:token-exchange", "delegate,register", "orders"]);
    assert_eq!(admin.json("clients change agent --own-audience=").await["own_audiences"], json!([]));
}

#[tokio::test]
async fn a_client_moves_from_a_secret_to_keys_and_loses_the_secret_only_after_a_yes() {
    // The URL is only named, and never called.
    let cluster = one_node().flag("--outbound-allow", "127.0.0.1/32").start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    fs::write(cluster.dir().join("key"), public_key().to_string()).unwrap();
    let till: Credentials = serde_json::from_value(admin.json("clients create till").await).unwrap();

    let run = admin.run("clients change till --jwks-file key").await;
    assert!(row(&run.stdout, "jwks")[1] == "zoë" && run.stderr.contains("still works"), "{run:#?}");
    assert_eq!(row(&admin.text("clients list").await, "till")[5], "secret,keys");
    admin.refuses("clients change till --token-endpoint-auth-method private_key_jwt", &["--yes"]).await;
    node.acting_as(&till).client_token().await.unwrap();
    admin.text("clients change till --token-endpoint-auth-method private_key_jwt --yes").await;
    assert_eq!(node.acting_as(&till).client_token().await, refused("invalid_client"));

    let url = node.url("/keys");
    let moved = admin.json(&format!("clients change till --jwks-uri {url}")).await;
    assert_members(&moved, json!({ "jwks": null, "jwks_uri": url, "token_endpoint_auth_method": "private_key_jwt" }));
    let run = admin.run("clients change till --no-jwks").await;
    assert!(row(&run.stdout, "jwks_uri")[1] == "-" && run.stderr.contains("cannot authenticate"), "{run:#?}");

    let run = admin.run("clients create signer --jwks-file key").await;
    assert_eq!((run.code, run.stderr.as_str()), (Some(0), ""), "there is no secret to warn of");
}

#[tokio::test]
async fn workloads_come_from_flags_or_from_what_show_prints() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let jwks = json!({ "keys": [public_key()] });
    fs::write(cluster.dir().join("keys"), jwks.to_string()).unwrap();

    let flags = "--workload-issuer https://ci.test --workload-audience quorate --workload-jwks-file keys \
                 --workload-subject repo:acme/shop:* --workload-subject repo:acme/till:* \
                 --workload-claim ref=main --workload-claim env=live --workload-claim ref=v*";
    let created = admin.json(&format!("clients create deploy {flags}")).await;
    let expected = ["repo:acme/shop:*", "repo:acme/till:*"].map(|subject| {
        let claims = json!({ "ref": ["main", "v*"], "env": "live" });
        json!({
            "issuer": "https://ci.test", "subject": subject, "claims": claims, "audience": "quorate", "jwks": jwks,
        })
    });
    assert_members(&created, json!({ "workload": expected, "client_secret": null }));
    assert_eq!(row(&admin.text("clients list").await, "deploy")[5], "workload");
    assert!(admin.text("clients show deploy").await.contains("repo:acme/till:*"));

    assert_eq!(admin.json("clients change deploy --name Deploy").await["workload"], json!(expected));
    fs::write(cluster.dir().join("shown"), admin.text("clients show deploy --json").await).unwrap();
    assert_eq!(admin.json("clients change deploy --no-workload").await["workload"], json!([]));
    assert_eq!(admin.json("clients change deploy --workload-file shown").await["workload"], json!(expected));
    for flags in ["--workload-subject a", "--workload-issuer a", "--workload-file shown --workload-claim a=b"] {
        assert_eq!(admin.run(&format!("clients change deploy {flags}")).await.code, Some(2), "{flags}");
    }
}

#[tokio::test]
async fn keys_and_workloads_mean_the_same_however_they_were_saved() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let jwks = json!({ "keys": [public_key()] });
    let workloads = json!([{ "issuer": "spiffe://shop.test", "subject": "spiffe://shop.test/zoë", "jwks": jwks }]);

    let ways = saved(&format!("{jwks:#}")).into_iter().zip(saved(&format!("{workloads:#}")));
    for (way, (keys_file, workloads_file)) in ways.enumerate() {
        fs::write(cluster.dir().join("keys"), keys_file).unwrap();
        fs::write(cluster.dir().join("workloads"), workloads_file).unwrap();
        let created = admin.json(&format!("clients create c{way} --jwks-file keys --workload-file workloads")).await;
        assert_members(&created, json!({ "jwks": jwks, "workload": workloads }));
    }
}

#[tokio::test]
async fn a_private_key_or_a_wrong_file_is_neither_sent_nor_quoted() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let mut private = public_key();
    private["d"] = "hidden".into();
    let private_pem = pem("PRIVATE KEY", b"key").replace("a2V5", "hidden");
    let workload = |name: &str, value: &Value| json!({ "issuer": "a", "subject": "b", name: value }).to_string();

    for (flag, content, cause) in [
        ("--jwks-file", private.to_string(), "private key"),
        ("--jwks-file", json!({ "keys": [public_key(), private] }).to_string(), "private key"),
        ("--jwks-file", json!({ "kty": "oct", "k": "hidden" }).to_string(), "private key"),
        ("--jwks-file", json!({ "private_key": private_pem }).to_string(), "private key"),
        ("--jwks-file", private_pem.clone(), "private key"),
        ("--jwks-file", private_pem.replace("PRIVATE", "PUBLIC"), "PEM"),
        ("--jwks-file", json!(private.to_string()).to_string(), "kty"),
        ("--jwks-file", "\nhidden".to_owned(), "line 2"),
        ("--workload-issuer a --workload-subject b --workload-jwks-file", private.to_string(), "private key"),
        ("--workload-file", workload("jwks", &json!({ "keys": [private] })), "private key"),
        ("--workload-file", workload("claim", &json!("hidden")), "workload 1 may have only"),
    ] {
        fs::write(cluster.dir().join("given"), content).unwrap();
        // A node's refusal would not name the file.
        let run = admin.refuses(&format!("clients create till {flag} given"), &["cannot use given", cause]).await;
        assert!(!run.stderr.contains("hidden"), "{run:#?}");
    }
    let run = admin.refuses(&format!("clients create till --jwks-uri {private}"), &["must be a URL"]).await;
    assert!(!run.stderr.contains("hidden"), "{run:#?}");
}

#[tokio::test]
async fn registration_is_opened_and_a_client_that_used_it_is_marked() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let audiences = async |flags: &str| {
        row(&admin.text(&format!("tenants change default {flags}")).await, "registration_audiences")[1].to_owned()
    };

    assert_eq!(audiences("--client-registration open").await, "default");
    assert_eq!(
        audiences("--registration-audience https://a.test,https://b.test").await,
        "https://a.test,https://b.test"
    );
    assert_eq!(audiences("--registration-audience=").await, "-");
    assert_eq!(audiences("--registration-scope read,write").await, "-");
    assert_members(
        &admin.json("tenants change default --registration-audience default").await["settings"],
        json!({
            "client_registration": "open", "registration_audiences": null, "registration_scopes": ["read", "write"],
        }),
    );

    let metadata = json!({ "client_name": "Agent", "redirect_uris": ["https://agent.test/cb"] });
    let id = super::text(&node.post("/oauth/register").json(metadata).send().await.expect(201)["client_id"]);
    assert_eq!(row(&admin.text("clients list").await, &id).iter().nth_back(2), Some(&"request"));
    assert!(row(&admin.text(&format!("clients show {id}")).await, "self_registered")[1].contains("kept_until"));
}
