//! Client certificates that a revocation list names.

use std::fs;

use quorate_harness::{eventually, pem};
use rcgen::{CertificateRevocationListParams, KeyIdMethod, RevokedCertParams, SerialNumber, date_time_ymd};
use serde_json::json;

use crate::actors::secured::{Authority, Caller, Certificate, Secured, send};

/// In DER. A higher `number` is a later list.
fn list(authority: &Authority, number: u64, until_year: i32, revoked: &[u64]) -> Vec<u8> {
    let entry = |serial: &u64| RevokedCertParams {
        serial_number: SerialNumber::from(*serial),
        revocation_time: date_time_ymd(2020, 1, 1),
        reason_code: None,
        invalidity_date: None,
    };
    let params = CertificateRevocationListParams {
        this_update: date_time_ymd(2020, 1, 1),
        next_update: date_time_ymd(until_year, 1, 1),
        crl_number: number.into(),
        issuing_distribution_point: None,
        revoked_certs: revoked.iter().map(entry).collect(),
        key_identifier_method: KeyIdMethod::Sha256,
    };
    params.signed_by(&authority.0).unwrap().der().to_vec()
}

fn numbered(secured: &Secured, serial: u64) -> Certificate {
    secured.clients.issue_with("orders", |params| params.serial_number = Some(serial.into()))
}

fn publish(secured: &Secured, content: impl AsRef<[u8]>) {
    let (draft, file) = (secured.cluster.dir().join("draft"), secured.cluster.dir().join("clients.crl"));
    fs::write(&draft, content).and_then(|()| fs::rename(draft, file)).unwrap();
}

async fn start(revoked: &[u64]) -> Secured {
    let secured = Secured::start().await;
    secured.add_client("orders", json!({ "tls_client_auth_san_dns": "orders.acme.test" })).await;
    publish(&secured, pem("X509 CRL", &list(&secured.clients, 1, 2200, revoked)));
    let node = secured.cluster.node(0);
    node.terminate().await;
    node.set_flag("--tls-client-crl-file", secured.cluster.dir().join("clients.crl"));
    secured.run().await;
    secured
}

async fn is_served(caller: &Caller) -> bool {
    let asking = caller.post("/oauth/token").form(&[("grant_type", "client_credentials"), ("client_id", "orders")]);
    asking.send().await.inspect(|reply| assert_eq!(reply.status(), 200)).is_ok()
}

#[tokio::test]
async fn a_listed_certificate_is_refused_even_on_an_open_connection_and_in_a_resumed_session() {
    let secured = start(&[1]).await;
    let [listed, stolen, good] = [1, 2, 3].map(|serial| secured.caller(Some(&numbered(&secured, serial))));
    assert_eq!([is_served(&listed).await, is_served(&stolen).await, is_served(&good).await], [false, true, true]);
    let feed = stolen.get("/v1/revocations").basic_auth("orders", Some("")).send().await.unwrap();
    assert_eq!(feed.status(), 200);

    // Added after the old one, as `>>` would.
    let lists = [(1, &[1][..]), (2, &[1, 2])].map(|(number, revoked)| list(&secured.clients, number, 2200, revoked));
    publish(&secured, lists.map(|der| pem("X509 CRL", &der)).concat());
    secured.cluster.node(0).logged(&["the revocation lists were reloaded"]).await;

    // The first finds the connection open, and the others resume its session.
    for _ in 0..3 {
        assert!(!is_served(&stolen).await);
    }
    assert!(is_served(&good).await);
    send(secured.caller(None).get("/readyz")).await.expect(200);
    let cut = feed.bytes().await.unwrap_err();
    assert!(!cut.is_timeout(), "the feed was left open");
}

#[tokio::test]
async fn a_damaged_foreign_or_stale_file_changes_nothing_and_a_list_that_has_run_out_admits_nobody() {
    let secured = start(&[1]).await;
    let (node, [listed, good]) =
        (secured.cluster.node(0), [1, 2].map(|it| secured.caller(Some(&numbered(&secured, it)))));
    let health = async || {
        let items = send(secured.caller(None).get("/health")).await.json["checks"]["certificates"]["items"].take();
        items.as_array().unwrap().iter().find(|it| it["name"] == "client_crl").unwrap()["status"].clone()
    };

    publish(&secured, "<html>502 Bad Gateway</html>");
    node.logged(&["the old ones stay in use", "no revocation list"]).await;
    assert_eq!((is_served(&listed).await, is_served(&good).await, health().await), (false, true, json!("healthy")));

    publish(&secured, list(&secured.clients, 2, 2021, &[]));
    node.logged(&["has run out"]).await;
    assert_eq!((is_served(&good).await, health().await), (false, json!("unhealthy")));

    publish(&secured, list(&secured.clients, 3, 2200, &[]));
    eventually("the new list is in use", async || is_served(&listed).await.then_some(())).await;
    publish(&secured, list(&secured.servers, 4, 2200, &[]));
    node.logged(&["the old ones stay in use", "no list is from an authority"]).await;
    publish(&secured, list(&secured.clients, 1, 2200, &[2]));
    node.logged(&["the old ones stay in use", "older than"]).await;
    assert!(is_served(&good).await);

    node.terminate().await;
    publish(&secured, "");
    node.run_to_exit().await.assert_refused(&["--tls-client-crl-file"]);
}
