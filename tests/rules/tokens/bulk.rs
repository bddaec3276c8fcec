//! Many tokens in one request to `/v1/validate`, and replies without claims.

use quorate_actors::operator::Operator;
use quorate_actors::tenant::Tenant;
use quorate_harness::jwt;
use serde_json::{Value, json};

use super::tenant_keys::{import_for_acme, mint};
use crate::one_node;

#[tokio::test]
async fn each_token_gets_the_verdict_that_it_would_get_alone_in_its_own_place() {
    let (cluster, foreign) = tokio::join!(one_node().start(), one_node().start());
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (good, revoked) = (node.open_session("ada").await, node.open_session("ben").await);
    node.revoke_session(&revoked).await.unwrap();
    let forged = format!("{}.{}", good.access_token.rsplit_once('.').unwrap().0, "A".repeat(86));
    let cases = [
        (good.access_token.clone(), None),
        (revoked.access_token, Some("revoked")),
        (String::new(), Some("malformed")),
        ("x".repeat(9000), Some("malformed")),
        (forged, Some("bad_signature")),
        (foreign.node(0).open_session("ada").await.access_token, Some("unknown_key")),
        (good.refresh_token, Some("wrong_type")),
        (acme.add_admin("ada").await.access_token, Some("wrong_tenant")),
        (node.client_token().await.unwrap(), None),
        (good.access_token, None),
    ];
    let tokens: Vec<_> = cases.iter().map(|(token, _)| token).collect();

    for claims in [true, false] {
        let expected = cases.iter().map(|(token, code)| match code {
            Some(code) => json!({ "valid": false, "code": code }),
            None if claims => json!({ "valid": true, "claims": jwt::claims(token) }),
            None => json!({ "valid": true }),
        });
        let reply = node.post("/v1/validate").json(json!({ "tokens": tokens, "claims": claims })).send().await;
        assert_eq!(reply.expect(200), json!({ "results": Value::from_iter(expected) }));
    }
}

#[tokio::test]
async fn the_audience_the_tenant_and_the_certificate_apply_to_every_token() {
    let cluster = one_node().start().await;
    let (acme, node) = (Tenant::create(&cluster, "acme").await, cluster.node(0));
    import_for_acme(&Operator::admin(&cluster).await).await;
    let plain = acme.add_admin("ada").await.access_token;
    let bound = mint(&plain, json!({ "cnf": { "x5t#S256": "a".repeat(43) } }));
    let tokens = json!({ "tokens": [plain, bound, node.open_session("ben").await.access_token] });

    for (query, codes) in [
        (String::new(), json!(["wrong_tenant", "wrong_tenant", null])),
        ("tenant=acme".into(), json!([null, "wrong_certificate", "wrong_tenant"])),
        (format!("tenant=acme&certificate_thumbprint={}", "a".repeat(43)), json!([null, null, "wrong_tenant"])),
        ("audience=nobody".into(), json!(["wrong_audience", "wrong_audience", "wrong_audience"])),
    ] {
        let reply = node.post(&format!("/v1/validate?{query}")).json(&tokens).send().await.expect(200);
        let results = reply["results"].as_array().unwrap();
        assert_eq!(Value::from_iter(results.iter().map(|result| result["code"].clone())), codes, "{query}");
    }
}

#[tokio::test]
async fn copies_of_a_token_without_its_certificate_are_recorded_once() {
    let cluster = one_node().start().await;
    let (acme, node) = (Tenant::create(&cluster, "acme").await, cluster.node(0));
    import_for_acme(&Operator::admin(&cluster).await).await;
    let plain = acme.add_admin("ada").await.access_token;
    let bound = |client: &str| mint(&plain, json!({ "client_id": client, "cnf": { "x5t#S256": "a".repeat(43) } }));

    let tokens = [vec![bound("first"); 50], vec![bound("last")]].concat();
    let reply = node.post("/v1/validate").json(json!({ "tokens": tokens, "tenant": "acme" })).send().await.expect(200);

    assert_eq!(reply["results"], json!(vec![json!({ "valid": false, "code": "wrong_certificate" }); 51]));
    let events = acme.recorded("kind=certificate", 2).await;
    assert_eq!([&events[0]["actor"], &events[1]["actor"]], ["client:first", "client:last"]);
}

#[tokio::test]
async fn a_batch_has_from_none_to_a_thousand_tokens_and_nothing_else() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let token = node.open_session("ada").await.access_token;
    let ask = async |body: Value| node.post("/v1/validate").bearer(&token).json(body).send().await;

    for count in [0, 1000] {
        let reply = ask(json!({ "tokens": vec![&token; count], "claims": false })).await.expect(200);
        assert_eq!(reply, json!({ "results": vec![json!({ "valid": true }); count] }));
    }
    for (body, complaint) in [
        (json!({ "tokens": vec![&token; 1001] }), "at most 1,000"),
        (json!({ "tokens": [token], "token": token }), "cannot both"),
        (json!({ "tokens": [token, 7] }), "tokens[1]"),
        (json!({ "tokens": token }), "tokens"),
        (json!({ "tokens": [token], "claims": "no" }), "claims"),
        (json!({ "tokens": [token], "tenant": "*" }), "audience"),
        (json!({ "tokens": [], "consistency": "eventual" }), "consistency"),
    ] {
        let problem = ask(body).await.expect_problem(400);
        assert!(problem["detail"].as_str().unwrap().contains(complaint), "{problem}");
    }
}

#[tokio::test]
async fn one_token_can_be_validated_without_its_claims() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let session = node.open_session("ada").await;
    let ask = |query: &str| node.post(&format!("/v1/validate?{query}")).bearer(&session.access_token);

    assert_eq!(ask("").json(json!({ "claims": false })).send().await.expect(200), json!({ "valid": true }));
    assert_eq!(ask("claims=false").send().await.expect(200), json!({ "valid": true }));
    assert_eq!(ask("claims=true").send().await.expect(200)["claims"]["sub"], "ada");
    ask("claims=0").send().await.expect_problem(400);
    ask("claims=false").json(json!({ "claims": false })).send().await.expect_problem(400);

    node.revoke_session(&session).await.unwrap();
    assert_eq!(ask("claims=false").send().await.expect_problem(401)["code"], "revoked");
}
