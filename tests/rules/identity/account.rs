//! `/v1/me`: who one is, and who may go further.

use quorate_actors::tenant::{NEW_PASSWORD, PASSWORD, Tenant};
use quorate_harness::{Endpoint, Request, assert_members, jwt};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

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
