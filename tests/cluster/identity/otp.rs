//! One-time codes and recovery codes, each of which the whole cluster accepts once.

use futures_util::future::join_all;
use quorate_actors::authenticator::{Authenticator, status};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::refused;
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

#[tokio::test]
async fn once_a_code_is_accepted_no_node_takes_it_or_an_earlier_one() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let app = Authenticator::enrol(acme.node, &acme.add_admin("ada").await).await;
    let assert_spent = async |code: &str| {
        for node in cluster.nodes() {
            assert_problem(acme.on(node).login("ada", json!({ "otp": code })).send().await, 401, "invalid_otp");
        }
    };
    assert_spent(&app.code(0)).await;
    assert_spent(&app.code(-1)).await;

    for (node, code) in [(1, &app.code(1)), (2, &app.recovery_codes[3])] {
        let without_the_password = json!({ "otp": code, "password": "a wrong guess" });
        assert_eq!(acme.try_sign_in("ada", without_the_password).await, refused("invalid_credentials"));

        let session = acme.on(cluster.node(node)).try_sign_in("ada", json!({ "otp": code })).await.unwrap();

        acme.assert_valid(&session.access_token).await;
        assert_spent(code).await;
    }
}

#[tokio::test]
async fn of_sign_ins_that_race_with_one_code_on_three_nodes_one_wins() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let session = acme.add_admin("ada").await;
    let app = Authenticator::enrol(acme.node, &session).await;

    for code in [&app.code(1), &app.recovery_codes[0], &app.recovery_codes[9]] {
        let sign_in = |node| acme.on(node).try_sign_in("ada", json!({ "otp": code }));
        let mut outcomes = join_all(cluster.nodes().iter().cycle().take(6).map(sign_in)).await;

        outcomes.retain(|outcome| *outcome != refused("invalid_otp"));
        assert!(matches!(outcomes[..], [Ok(_)]), "{outcomes:?}");
    }
    assert_eq!(status(cluster.node(2), &session).await["recovery_codes_left"], 8);
    assert_eq!(acme.list("/sessions?subject=ada").await.len(), 4);
}
