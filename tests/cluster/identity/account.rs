//! `/v1/me`: one's own sessions, ended on every node.

use quorate_actors::operator::column;
use quorate_actors::tenant::{Tenant, items, tokens};
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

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
