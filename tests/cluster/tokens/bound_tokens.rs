//! Tokens that are of no use without their client's certificate (RFC 8705 §3).

use quorate_actors::grpc::{assert_unauthenticated, permission};
use quorate_actors::operator::{column, text};
use quorate_actors::policies::{encoded, may};
use quorate_actors::tenant::{assert_problem, merged};
use quorate_harness::{Method, Reply, jwt};
use quorate_proto::public::{CheckRequest, ValidateRequest};
use serde_json::{Value, json};

use crate::actors::secured::{Caller, Secured, send};

const BOUND: &str = "tls_client_certificate_bound_access_tokens";
const SECRET: &str = "secret-of-the-orders-client";

#[tokio::test]
async fn every_token_of_such_a_client_needs_a_certificate_and_names_it() {
    let secured = Secured::start().await;
    secured.add_client("orders", json!({ BOUND: true, "client_secret": SECRET })).await;
    secured.add_client("stock", json!({})).await;
    let (first, renewed) = (secured.clients.issue("orders"), secured.clients.issue("orders"));
    let (holder, nobody) = (secured.caller(Some(&first)), secured.caller(None));
    let as_client = |caller: &Caller, path: &str| caller.post(path).basic_auth("orders", Some(SECRET));
    let issue = async |caller: &Caller| {
        [
            caller.token_by_secret("orders", SECRET).await,
            send(as_client(caller, "/v1/service-tokens").json(&json!({ "target_service": "stock" }))).await,
            send(as_client(caller, "/v1/sessions").json(&json!({ "subject": "ada" }))).await,
        ]
    };

    for refusal in issue(&nobody).await {
        assert!([400, 401].contains(&refusal.status) && refusal.text.contains("certificate"), "{}", refusal.text);
    }
    let issued = issue(&holder).await;

    let cnf = json!({ "x5t#S256": first.thumbprint() });
    for reply in &issued {
        assert_eq!(jwt::claims(&access_token(reply))["cnf"], cnf);
        let introspect = as_client(&nobody, "/oauth/introspect").form(&[("token", access_token(reply))]);
        let found = send(introspect).await.expect(200);
        assert_eq!((&found["active"], &found["cnf"]), (&json!(true), &cnf));
    }

    // A refresh that is refused spends nothing, and one after a renewal binds to the new certificate.
    let form = [("grant_type", "refresh_token"), ("refresh_token", text(&issued[2].json["refresh_token"]))];
    assert!([400, 401].contains(&send(as_client(&nobody, "/oauth/token").form(&form)).await.status));
    let refreshed = send(as_client(&secured.caller(Some(&renewed)), "/oauth/token").form(&form)).await;
    assert_eq!(jwt::claims(&access_token(&refreshed))["cnf"], json!({ "x5t#S256": renewed.thumbprint() }));
}

#[tokio::test]
async fn a_bound_token_is_refused_everywhere_without_its_certificate() {
    let secured = Secured::start().await;
    secured.add_client("orders", json!({ BOUND: true, "client_secret": SECRET, "scopes": ["openid"] })).await;
    secured.manage(Method::POST, "/users", Some(json!({ "id": "ada", "email": "ada@example.com" }))).await.expect(201);
    // The same names, and another key.
    let (own, twin) = (secured.clients.issue("orders"), secured.clients.issue("orders"));
    let [holder, other, nobody] = [Some(&own), Some(&twin), None].map(|certificate| secured.caller(certificate));
    let open = holder.post("/v1/sessions").basic_auth("orders", Some(SECRET)).json(&json!({ "subject": "ada" }));
    let token = access_token(&send(open).await);

    for (caller, named, passes) in [
        (&holder, None, true),
        (&other, None, false),
        (&nobody, None, false),
        (&nobody, Some(own.thumbprint()), true),
        (&other, Some(own.thumbprint()), true),
        (&holder, Some(twin.thumbprint()), false),
    ] {
        let with = |body: Value| merged(body, json!({ "certificate_thumbprint": named }));
        assert_verdict(send(caller.post("/v1/validate").json(&with(json!({ "token": token })))).await, passes);
        assert_verdict(send(caller.post("/v1/check").bearer_auth(&token).json(&with(may("wiki:read")))).await, passes);

        let (mut grpc, certificate_thumbprint) = (caller.grpc().await, named.clone());
        let request = ValidateRequest { token: token.clone(), certificate_thumbprint, ..Default::default() };
        let verdict = grpc.validate(request).await.unwrap().into_inner();
        assert_eq!((verdict.valid, &verdict.code[..]), (passes, if passes { "" } else { "wrong_certificate" }));
        let (checks, certificate_thumbprint) = (vec![permission("wiki", "read")], named.clone());
        match grpc
            .check(CheckRequest { token: token.clone(), checks, certificate_thumbprint, ..Default::default() })
            .await
        {
            Ok(_) => assert!(passes),
            Err(status) if passes => panic!("{status:?}"),
            Err(status) => assert_unauthenticated(&status, "wrong_certificate"),
        }
    }

    for (caller, passes) in [(&holder, true), (&other, false), (&nobody, false)] {
        assert_verdict(send(caller.get("/v1/me").bearer_auth(&token)).await, passes);
        assert_verdict(send(caller.post("/v1/validate").bearer_auth(&token)).await, passes);
        let userinfo = send(caller.get("/oauth/userinfo").bearer_auth(&token)).await;
        userinfo.expect(if passes { 200 } else { 401 });
    }

    // The certificate on a gateway's own connection is not its caller's.
    let named = "?certificate_header=X-Client-Cert";
    for (query, header, passes) in [
        (named, encoded(&own.pem()), true),
        (named, encoded(&twin.pem()), false),
        (named, own.thumbprint(), false),
        (named, String::new(), false),
        ("", encoded(&own.pem()), false),
    ] {
        let request = holder.get(&format!("/v1/forward-auth{query}")).bearer_auth(&token);
        assert_verdict(send(request.header("x-client-cert", header)).await, passes);
    }

    let refusals = secured.recorded("certificate", 22).await;
    assert_eq!(column(&refusals, "outcome"), ["wrong_certificate"; 22]);
    assert!(refusals.iter().any(|event| event["target"] == "CN=orders,O=Acme"));
}

#[tokio::test]
async fn a_bound_token_names_a_service_only_with_its_certificate_and_an_unbound_one_needs_none() {
    let secured = Secured::start().await;
    secured.add_client("orders", json!({ BOUND: true, "tls_client_auth_san_dns": "orders.acme.test" })).await;
    secured.add_client("plain", json!({ "client_secret": SECRET })).await;
    let certificate = secured.clients.issue("orders");
    let (holder, nobody) = (secured.caller(Some(&certificate)), secured.caller(None));
    let bound = access_token(&holder.token("orders").await);
    let unbound = access_token(&holder.token_by_secret("plain", SECRET).await);

    let body = json!({ "token": unbound, "certificate_thumbprint": certificate.thumbprint() });
    assert_eq!(send(nobody.post("/v1/validate").json(&body)).await.expect(200)["claims"]["cnf"], Value::Null);
    let check = |caller: &Caller| {
        let request = caller.post("/v1/check").bearer_auth(&unbound).json(&may("wiki:read"));
        send(request.header("x-service-name", "orders").header("x-service-token", &bound))
    };
    check(&holder).await.expect(200);
    assert_problem(check(&nobody).await, 401, "invalid_service");
}

#[track_caller]
fn access_token(reply: &Reply) -> String {
    reply.json["access_token"].as_str().unwrap_or_else(|| panic!("no token in {}", reply.text)).to_owned()
}

#[track_caller]
fn assert_verdict(reply: Reply, passes: bool) {
    if passes {
        reply.expect(200);
    } else {
        assert_problem(reply, 401, "wrong_certificate");
    }
}
