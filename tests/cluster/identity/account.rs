//! `/v1/me`: who one is, and one's own sessions.

use quorate_actors::operator::column;
use quorate_actors::tenant::{NEW_PASSWORD, PASSWORD, Tenant, items, tokens};
use quorate_harness::{Endpoint, Request, assert_members, jwt};
use serde_json::json;

use crate::blueprints::with_mail::{one_node, three_nodes};

#[tokio::test]
async fn a_user_sees_their_sessions_and_ends_one_then_the_others_then_all() {
    let cluster = three_nodes().flag("--trusted-proxy", "127.0.0.0/8").start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let neighbour = acme.add_admin("bob").await;
    acme.add_user("ada").await;
    let from_the_phone = acme.login("ada", json!({})).header("user-agent", "Phone/1.0");
    let phone = tokens(from_the_phone.header("x-forwarded-for", "192.0.2.7").send().await.expect(200));
    let (here, third, fourth) = (acme.sign_in("ada").await, acme.sign_in("ada").await, acme.sign_in("ada").await);
    let node = cluster.follower().await;
    let end = |what: &str| node.delete(&format!("/v1/me/sessions{what}")).bearer(&here.access_token).send();
    let list = async || items(node.get("/v1/me/sessions").bearer(&here.access_token).send().await);

    let listed = list().await;

    assert_eq!(column(&listed, "session_id"), [&phone, &here, &third, &fourth].map(|one| &one.session_id));
    assert_eq!(listed[0]["device"], json!({ "user_agent": "Phone/1.0", "address": "192.0.2.7" }));
    assert_eq!(listed.iter().map(|one| &one["current"]).collect::<Vec<_>>(), [false, true, false, false]);

    end(&format!("/{}", neighbour.session_id)).await.expect_problem(404);
    end("?keep=everything").await.expect_problem(400);
    end(&format!("/{}", phone.session_id)).await.expect(204);
    acme.assert_ended(&phone).await;

    assert_eq!(end("?keep=current").await.expect(200), json!({ "revoked_count": 2 }));
    acme.assert_ended(&third).await;
    acme.assert_ended(&fourth).await;
    assert_eq!(column(&list().await, "session_id"), [&here.session_id]);

    assert_eq!(end("").await.expect(200), json!({ "revoked_count": 1 }));
    acme.assert_ended(&here).await;
    acme.assert_valid(&neighbour.access_token).await;
}

#[tokio::test]
async fn any_access_token_reads_who_it_is_but_only_a_person_signed_in_here_gets_further() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let user = default.add_user("ada").await;
    let session = default.sign_in("ada").await;
    let me = async |token: &str| node.get("/v1/me").bearer(token).send().await;

    let expected = json!({
        "subject": "ada", "tenant_id": "default", "session_id": session.session_id, "user": user,
        "claims": jwt::claims(&session.access_token),
    });
    assert_eq!(me(&session.access_token).await.expect(200), expected);
    let (of_client, vouched_for) = (node.client_token().await.unwrap(), node.open_session("ada").await.access_token);
    assert_members(&me(&of_client).await.expect(200), json!({ "subject": "app", "user": null, "session_id": null }));
    assert_eq!(me(&vouched_for).await.expect(200)["subject"], "ada");
    me(&session.refresh_token).await.expect_problem(401);

    for token in [&of_client, &vouched_for] {
        for request in account_routes(node, &session.session_id) {
            request.bearer(token).send().await.expect_problem(403);
        }
    }
    for request in account_routes(node, &session.session_id) {
        request.send().await.expect_problem(401);
    }
    default.assert_valid(&session.access_token).await;
}

/// A request with no credential to each route under `/v1/me/`.
pub fn account_routes(node: &Endpoint, session_id: &str) -> Vec<Request> {
    vec![
        node.get("/v1/me/sessions"),
        node.delete("/v1/me/sessions"),
        node.delete(&format!("/v1/me/sessions/{session_id}")),
        node.post("/v1/me/password").json(json!({ "current_password": PASSWORD, "password": NEW_PASSWORD })),
        node.get("/v1/me/otp"),
        node.post("/v1/me/otp"),
        node.post("/v1/me/otp/confirm").json(json!({ "code": "123456" })),
        node.delete("/v1/me/otp").json(json!({ "code": "123456" })),
    ]
}
