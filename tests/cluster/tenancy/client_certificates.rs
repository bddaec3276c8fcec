//! Clients that authenticate by certificate (RFC 8705 §2.1).

use std::fs;

use quorate_actors::grpc::assert_unauthenticated;
use quorate_actors::operator::{column, text};
use quorate_actors::policies::may;
use quorate_actors::reader::basic;
use quorate_harness::{Credentials, Method, assert_members, jwt};
use quorate_proto::public::ClientCredentialsRequest;
use rcgen::{DistinguishedName, DnType, ExtendedKeyUsagePurpose, SanType};
use serde_json::json;

use crate::actors::secured::{Authority, Secured, send};

const MATCHES: [(&str, &str); 3] = [
    ("tls_client_auth_subject_dn", "CN=orders,O=Acme"),
    ("tls_client_auth_san_dns", "orders.acme.test"),
    ("tls_client_auth_san_uri", "spiffe://acme.test/orders"),
];

#[tokio::test]
async fn each_way_to_match_takes_the_right_certificate_and_no_other() {
    let secured = Secured::start().await;
    let (right, nobody) = (secured.caller(Some(&secured.clients.issue("orders"))), secured.caller(None));
    let near_misses = [
        secured.clients.issue("orders2"),
        secured.clients.issue("eu.orders"),
        secured.clients.issue("*"),
        // Each of the three names is there, but in another's place.
        secured.clients.issue_with("orders", |params| {
            params.distinguished_name.push(DnType::CommonName, "orders.acme.test");
            let (as_uri, as_dns) = (MATCHES[1].1.try_into().unwrap(), MATCHES[2].1.try_into().unwrap());
            params.subject_alt_names = vec![SanType::URI(as_uri), SanType::DnsName(as_dns)];
        }),
        // One attribute that reads as two unless its comma is escaped.
        secured.clients.issue_with("stock", |params| {
            params.distinguished_name = DistinguishedName::new();
            params.distinguished_name.push(DnType::CommonName, "orders,O=Acme");
        }),
    ];

    for (field, name) in MATCHES {
        let made = secured.add_client(field, json!({ field: name })).await;
        assert_members(&made, json!({ field: name, "client_secret": null }));

        for reply in [right.token(field).await, right.token_by_secret(field, "").await] {
            assert_members(
                &jwt::claims(text(&reply.expect(200)["access_token"])),
                json!({ "sub": field, "cnf": null }),
            );
        }
        for wrong in &near_misses {
            secured.caller(Some(wrong)).token(field).await.expect_oauth_error(401, "invalid_client");
        }
        nobody.token(field).await.expect_oauth_error(401, "invalid_client");
        nobody.token_by_secret(field, "").await.expect_oauth_error(401, "invalid_client");
    }

    secured.add_client("escaped", json!({ "tls_client_auth_subject_dn": "CN=orders\\,O=Acme" })).await;
    secured.caller(Some(&near_misses[4])).token("escaped").await.expect(200);
}

#[tokio::test]
async fn a_certificate_that_is_not_trusted_fails_the_handshake() {
    let secured = Secured::start().await;

    for untrusted in [
        Authority::new("Authority for clients").issue("orders"),
        secured.servers.issue("orders"),
        secured.clients.issue_with("orders", |params| params.not_after = rcgen::date_time_ymd(2001, 1, 1)),
        secured.clients.issue_with("orders", |p| p.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]),
    ] {
        secured.caller(Some(&untrusted)).get("/livez").send().await.unwrap_err();
    }

    let discovery = send(secured.caller(None).get("/.well-known/oauth-authorization-server")).await.expect(200);
    assert!(discovery["token_endpoint_auth_methods_supported"].as_array().unwrap().contains(&json!("tls_client_auth")));
    assert_eq!(discovery["tls_client_certificate_bound_access_tokens"], true);
}

#[tokio::test]
async fn a_client_moves_from_a_secret_to_a_certificate_and_back() {
    let secured = Secured::start().await;
    let (orders, nobody) = (secured.caller(Some(&secured.clients.issue("orders"))), secured.caller(None));
    let old = secured.add_client("orders", json!({})).await["client_secret"].take();
    orders.token("orders").await.expect_oauth_error(401, "invalid_client");
    orders.token_by_secret("orders", text(&old)).await.expect(200);

    for (field, name) in MATCHES {
        let changed = secured.manage(Method::PATCH, "/clients/orders", Some(json!({ field: name }))).await.expect(200);
        assert!(MATCHES.iter().all(|(other, _)| changed[other].is_null() != (*other == field)), "{changed}");
        orders.token("orders").await.expect(200);
        nobody.token_by_secret("orders", text(&old)).await.expect_oauth_error(401, "invalid_client");
    }
    secured.cluster.node(0).kill();
    secured.run().await;
    orders.token("orders").await.expect(200);

    let new = secured.manage(Method::POST, "/clients/orders/secret", None).await.expect(200)["client_secret"].take();

    nobody.token_by_secret("orders", text(&new)).await.expect(200);
    orders.token("orders").await.expect_oauth_error(401, "invalid_client");
}

#[tokio::test]
async fn a_certificate_serves_wherever_a_secret_would_and_each_check_of_it_is_recorded() {
    let secured = Secured::start().await;
    secured.add_client("orders", json!({ "tls_client_auth_san_dns": "orders.acme.test" })).await;
    let [orders, stock] = ["orders", "stock"].map(|name| secured.caller(Some(&secured.clients.issue(name))));

    orders.token("orders").await.expect(200);
    stock.token("orders").await.expect(401);

    let checks = secured.recorded("certificate", 2).await;
    assert_members(&checks[0], json!({ "target": "CN=orders,O=Acme", "outcome": "ok", "actor": "client:orders" }));
    assert!(checks[1]["target"] == "CN=stock,O=Acme" && checks[1]["outcome"] != "ok", "{}", checks[1]);

    let open = orders.post("/v1/sessions").basic_auth("orders", Some("")).json(&json!({ "subject": "ada" }));
    let session = send(open).await.expect(201);
    for (caller, status) in [(&orders, 200), (&stock, 401)] {
        assert_eq!(caller.get("/v1/revocations").basic_auth("orders", Some("")).send().await.unwrap().status(), status);
        let check = caller.post("/v1/check").bearer_auth(text(&session["access_token"])).json(&may("reports:read"));
        send(check).await.expect(200);
    }
    assert_eq!(column(&secured.recorded("decision", 2).await, "service"), ["CN=orders,O=Acme", "CN=stock,O=Acme"]);

    let request = || {
        let (mut request, id) = (tonic::Request::new(ClientCredentialsRequest::default()), "orders".into());
        request
            .metadata_mut()
            .insert("authorization", basic(&Credentials { id, secret: String::new() }).parse().unwrap());
        request
    };
    orders.grpc().await.client_credentials(request()).await.unwrap();
    assert_unauthenticated(&stock.grpc().await.client_credentials(request()).await.unwrap_err(), "invalid_client");
}

#[tokio::test]
async fn a_node_does_not_start_with_an_authority_that_cannot_work() {
    let secured = Secured::start().await;
    let (node, file) = (secured.cluster.node(0), secured.cluster.dir().join("tls-client-ca-file"));
    node.kill();
    let authority = fs::read(&file).unwrap();

    fs::write(&file, "not a certificate").unwrap();
    node.run_to_exit().await.assert_refused(&["--tls-client-ca-file"]);

    fs::write(&file, authority).unwrap();
    node.unset_flag("--tls-cert-file");
    node.unset_flag("--tls-key-file");
    node.run_to_exit().await.assert_refused(&["--tls-client-ca-file", "--tls-cert-file"]);
}
