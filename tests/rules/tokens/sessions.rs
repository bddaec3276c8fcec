//! Opening, showing and listing sessions.

use quorate_harness::{Credentials, Endpoint, ISSUER, Tokens, assert_members, jwt, refused};
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn a_session_and_its_token_say_what_the_client_asked_for() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let device = json!({ "name": "Ada's phone", "ip": "192.0.2.7" });
    let request = json!({
        "subject": "ada", "audience": "billing", "scope": "read", "device": device,
        "claims": { "email": "ada@example.test", "roles": ["analyst"] },
    });

    let reply = node.post("/v1/sessions").basic(&Credentials::app()).json(request).send().await;
    assert_members(&reply.expect(201), json!({ "token_type": "Bearer", "expires_in": 900 }));
    assert_eq!(reply.header("cache-control"), "no-store");
    let tokens: Tokens = serde_json::from_value(reply.json).unwrap();

    assert_members(&jwt::header(&tokens.access_token), json!({ "typ": "at+jwt", "alg": "ES256" }));
    let expected_claims = json!({
        "iss": ISSUER, "sub": "ada", "aud": "billing", "scope": "read", "sid": tokens.session_id, "client_id": "app",
        "tenant_id": "default", "token_type": "access_token", "email": "ada@example.test", "roles": ["analyst"],
    });
    assert_members(&node.validate(&tokens.access_token).await.unwrap(), expected_claims.clone());
    assert_eq!(jwt::lifetime(&tokens.access_token), 900);

    let refreshed = node.refresh(&tokens).await.unwrap();
    assert_members(&node.validate(&refreshed.access_token).await.unwrap(), expected_claims);
    assert_ne!(jwt::claims(&refreshed.access_token)["jti"], jwt::claims(&tokens.access_token)["jti"]);

    let expected_session = json!({
        "session_id": tokens.session_id, "subject": "ada", "client_id": "app", "tenant_id": "default",
        "status": "active", "audience": ["billing"], "scope": "read", "device": device, "revoked_at": null,
    });
    assert_members(&node.session(&tokens).await.unwrap(), expected_session);

    let plain = node.open_session("ada").await;
    assert_members(&jwt::claims(&plain.access_token), json!({ "aud": "api", "scope": "read write" }));
}

#[tokio::test]
async fn a_session_gets_no_more_than_its_client_may_give() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let open = |client: &Credentials, request: Value| node.post("/v1/sessions").basic(client).json(request).send();
    let app = Credentials::app();

    let reserved = "iss sub aud iat nbf exp jti sid client_id tenant_id scope type token_type grant_type act cnf policy \
                    impersonator impersonation_id";
    let forged_claims = reserved.split(' ').map(|claim| (json!({ "subject": "ada", "claims": { claim: "x" } }), claim));
    let overreach = [
        (json!({ "subject": "ada", "audience": "payroll" }), "payroll"),
        (json!({ "subject": "ada", "scope": "read admin" }), "admin"),
        (json!({ "subject": "service:billing" }), "service:"),
        (json!({ "subject": "" }), "subject"),
    ];
    for (request, cause) in forged_claims.chain(overreach) {
        let problem = open(&app, request).await.expect_problem(400);
        assert!(problem["detail"].as_str().unwrap().contains(cause), "no {cause} in {problem}");
    }

    let unentitled = cluster.create_client("unentitled", json!({ "permissions": [] })).await;
    open(&unentitled, json!({ "subject": "ada" })).await.expect_problem(403);
    open(&Credentials { secret: unentitled.secret, ..app }, json!({ "subject": "ada" })).await.expect_problem(401);
    assert_eq!(page(node, "subject=ada").await, (vec![], None));
}

#[tokio::test]
async fn a_list_holds_a_subjects_live_sessions_oldest_first_a_page_at_a_time() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    node.open_session("grace").await;
    node.revoke_session(&node.open_session("ada").await).await.unwrap();
    let mut opened = Vec::new();
    for _ in 0..23 {
        opened.push(node.open_session("ada").await.session_id);
    }

    let (first, next) = page(node, "subject=ada").await;
    assert_eq!(first, opened[..20]);
    assert_eq!(page(node, &format!("subject=ada&cursor={}", next.unwrap())).await, (opened[20..].to_vec(), None));
    assert_eq!(page(node, "subject=ada&limit=1000").await, (opened, None));
}

#[tokio::test]
async fn a_session_past_the_subjects_limit_ends_the_oldest() {
    let cluster = one_node().flag("--max-sessions-per-subject", 2).start().await;
    let node = cluster.node(0);
    let other_subject = node.open_session("grace").await;
    let [oldest, second] = [node.open_session("ada").await, node.open_session("ada").await];

    let third = node.open_session("ada").await;

    assert_eq!(node.validate(&oldest.access_token).await, refused("revoked"));
    assert_eq!(page(node, "subject=ada").await.0, [second.session_id, third.session_id]);
    node.validate(&other_subject.access_token).await.unwrap();
}

/// The ids on one page of the app's list of sessions, and the cursor of the next.
async fn page(node: &Endpoint, query: &str) -> (Vec<String>, Option<String>) {
    let page = node.get(&format!("/v1/sessions?{query}")).basic(&Credentials::app()).send().await.expect(200);
    let ids =
        page["items"].as_array().unwrap().iter().map(|session| session["session_id"].as_str().unwrap().to_owned());
    (ids.collect(), page["next"].as_str().map(str::to_owned))
}
