//! An operator's several sessions.

use quorate_actors::clock::tick;
use quorate_actors::operator::{Operator, STAFF_PASSWORD, column, login, text};
use quorate_harness::{OPERATOR_PASSWORD, assert_members};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn sessions_stand_side_by_side_raise_no_suspicion_and_end_one_by_one() {
    let cluster = one_node().flag("--suspicion-limit", 1).start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let console = admin.hire("sam").await;
    tick();
    let opened = login(node, "sam", STAFF_PASSWORD).header("user-agent", "A laptop").send().await.expect(200);
    let laptop = Operator::with_token(node, text(&opened["session_token"]));
    tick();
    let script = Operator::log_in(node, "sam", STAFF_PASSWORD).await;

    let listed = console.list("sessions").await;
    assert_eq!(listed.iter().map(|it| it["current"] == true).collect::<Vec<_>>(), [true, false, false]);
    assert_members(&listed[1], json!({ "operator": "sam", "user_agent": "A laptop", "address": "127.0.0.1" }));
    let script = script.renewed().await;
    assert_eq!(column(&script.list("sessions").await, "id"), column(&listed, "id"), "a renewal keeps the id");

    console.delete(&format!("sessions/{}", text(&listed[1]["id"]))).await.expect(204);
    assert!(!laptop.is_admitted().await && script.is_admitted().await);
    script.post("logout").await.expect(204);
    assert!(!script.is_admitted().await && console.is_admitted().await);
    assert_eq!(admin.events("kind=operator.second_login").await.len(), 0);
    assert_eq!(column(&admin.events("kind=operator.end_session").await, "actor"), ["operator:sam"]);
}

#[tokio::test]
async fn staff_see_and_end_only_their_own_sessions_and_a_super_anyones() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let (sam, kim) = (admin.hire("sam").await, admin.hire("kim").await);
    let of_kim = format!("sessions/{}", text(&admin.list("sessions?operator=kim").await[0]["id"]));

    assert_eq!(column(&sam.list("sessions").await, "operator"), ["sam"]);
    assert_eq!(sam.list("sessions?operator=kim").await.len(), 0);
    sam.delete(&of_kim).await.expect_problem(404);
    assert!(kim.is_admitted().await);

    assert_eq!(admin.list("sessions").await.len(), 3);
    admin.delete(&of_kim).await.expect(204);
    assert!(!kim.is_admitted().await);
    admin.delete(&of_kim).await.expect_problem(404);
}

#[tokio::test]
async fn a_new_password_or_a_lock_ends_them_all_and_a_stolen_token_only_its_own() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let (stolen, other) = (admin.hire("sam").await, Operator::log_in(node, "sam", STAFF_PASSWORD).await);

    stolen.renew(&other.digest).await.expect_problem(401);
    assert!(!stolen.is_admitted().await && other.is_admitted().await);

    for (act, body) in [("password", json!({ "password": STAFF_PASSWORD })), ("lock", json!({}))] {
        let both =
            [Operator::log_in(node, "sam", STAFF_PASSWORD).await, Operator::log_in(node, "sam", STAFF_PASSWORD).await];
        assert!(admin.post_json(&format!("operators/sam/{act}"), body).await.status < 300);
        assert!(!both[0].is_admitted().await && !both[1].is_admitted().await, "{act}");
    }
}

#[tokio::test]
async fn the_fifty_first_session_ends_the_one_that_would_expire_first() {
    let cluster = one_node().start_untouched().await;
    let mut sessions = Vec::new();
    for _ in 0..51 {
        tick();
        sessions.push(Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await);
    }

    assert!(!sessions[0].is_admitted().await);
    assert_eq!(sessions[1].list("sessions?limit=100").await.len(), 50);
}

#[tokio::test]
async fn a_setting_or_the_tenjin_dialect_keeps_an_operator_to_one_session() {
    for (flag, value) in [("--single-operator-session", "true"), ("--compat", "tenjin")] {
        let cluster = one_node().flag(flag, value).start().await;
        let first = Operator::admin(&cluster).await;

        let second = Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await;

        assert!(!first.is_admitted().await, "{flag}");
        assert_eq!(second.events("kind=operator.second_login").await[0]["suspicious"], true);
    }
}

#[tokio::test]
async fn a_token_for_backups_is_made_by_a_super_and_reaches_no_other_route() {
    let cluster = one_node().start().await;
    let (node, admin, request) =
        (cluster.node(0), Operator::admin(&cluster).await, json!({ "name": "cron", "role": "backup" }));
    admin.hire("sam").await.post_json("api-tokens", request.clone()).await.expect_problem(403);
    let ((cron, made), document) = (admin.automate(request).await, node.get("/openapi.json").send().await.expect(200));
    let mut tried = 0;

    for (path, item) in document["paths"].as_object().unwrap().iter().filter(|(path, _)| !path.contains("/backup")) {
        let for_operators =
            item.as_object().unwrap().iter().filter(|(_, it)| it["security"].to_string().contains("operator"));
        for (method, _) in for_operators {
            let request = node.request(method.to_uppercase().parse().unwrap(), &path.replace(['{', '}'], ""));
            assert_eq!(request.bearer(&cron.token).json(json!({})).send().await.status, 403, "{method} {path}");
            tried += 1;
        }
    }

    assert!(tried > 100 && made["role"] == "backup", "{tried} {made}");
}
