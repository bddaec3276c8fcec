//! API tokens: an operator's credentials for automation, which outlast a session and can do less than one.

use quorate_actors::clock::wall_time;
use quorate_actors::operator::{Operator, column, text, time};
use quorate_harness::OPERATOR_PASSWORD;
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn an_api_token_cannot_manage_credentials() {
    let cluster = one_node().start().await;
    let admin = Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await;
    admin.hire("sam").await;
    let (robot, _) = admin.automate(json!({ "name": "robot", "role": "super" })).await;

    robot.renew(&admin.digest).await.expect_problem(403);
    robot.post("logout").await.expect_problem(403);
    robot.post_json("api-tokens", json!({ "name": "child" })).await.expect_problem(403);
    let own = json!({ "password": "a new password", "current_password": OPERATOR_PASSWORD });
    robot.post_json("operators/admin/password", own).await.expect_problem(403);
    robot.post_json("operators/sam/password", json!({ "password": "a new password" })).await.expect_problem(403);

    assert!(admin.is_admitted().await);
}

#[tokio::test]
async fn staff_have_only_their_own_tokens_and_role_and_lose_them_with_their_account() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    let (_, of_admin) = admin.automate(json!({ "name": "of-admin" })).await;
    let (robot, _) = staff.automate(json!({ "name": "of-sam" })).await;

    staff.post_json("api-tokens", json!({ "name": "higher", "role": "super" })).await.expect_problem(403);
    robot.get("operators").await.expect_problem(403);
    assert_eq!(column(&staff.list("api-tokens").await, "name"), ["of-sam"]);
    staff.delete(&format!("api-tokens/{}", text(&of_admin["id"]))).await.expect_problem(404);
    assert_eq!(admin.list("api-tokens").await.len(), 2);

    admin.post("operators/sam/lock").await.expect(200);
    assert!(!robot.is_admitted().await);
    admin.post("operators/sam/unlock").await.expect(200);
    assert!(robot.is_admitted().await);
    admin.delete("operators/sam").await.expect(204);
    assert!(!robot.is_admitted().await);
}

#[tokio::test]
async fn an_api_token_can_be_made_to_expire() {
    let cluster = one_node().start().await;
    let (robot, made) = Operator::admin(&cluster).await.automate(json!({ "name": "brief", "expires_in": 2 })).await;

    as_time_passes("the token expires", async || (!robot.is_admitted().await).then_some(())).await;

    assert!(wall_time() >= time(&made["expires_at"]), "it was refused early");
}

#[tokio::test]
async fn an_operator_can_have_a_hundred_api_tokens() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    for n in 0..100 {
        admin.automate(json!({ "name": format!("robot-{n}") })).await;
    }

    admin.post_json("api-tokens", json!({ "name": "one-more" })).await.expect_problem(409);

    admin.hire("sam").await.automate(json!({ "name": "of-another" })).await;
}
