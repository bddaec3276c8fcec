//! What the console rests on: an operator's cookie, and the routes that ask every node. Its pages are tested in a
//! browser, under `tests/interop`.

use quorate_harness::{Method, OPERATOR_PASSWORD, eventually};
use serde_json::{Value, json};

use crate::{one_node, three_nodes};

#[tokio::test]
async fn an_operators_cookie_serves_the_console_and_no_other_origin() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let log_in = || node.post("/console/session").json(json!({ "username": "admin", "password": OPERATOR_PASSWORD }));
    log_in().header("origin", "https://other.test").send().await.expect_problem(403);

    let entered = log_in().send().await;
    let line = entered.header("set-cookie").to_owned();
    assert!(line.contains("HttpOnly") && line.contains("SameSite=Strict"), "{line}");
    let (cookie, half) = (line.split(';').next().unwrap(), entered.json["half"].as_str().unwrap());
    let with_cookie =
        |method, path| node.request(method, path).header("cookie", cookie).header("x-quorate-console", half);
    let keys = || node.get("/v1/admin/keys");
    let in_cookie = cookie.split_once('=').unwrap().1;
    for alone in [keys().header("cookie", cookie), keys().bearer(in_cookie), keys().header("x-quorate-console", half)] {
        alone.send().await.expect_problem(401);
    }

    for (method, path, status) in [
        (Method::POST, "/v1/admin/keys/rotate", 201),
        (Method::GET, "/v1/admin/backup", 200),
        (Method::GET, "/v1/tenants/default/users", 200),
        (Method::DELETE, "/console/session", 204),
    ] {
        for (name, value) in
            [("sec-fetch-site", "same-site"), ("sec-fetch-site", "cross-site"), ("origin", "https://other.test")]
        {
            let refusal = with_cookie(method.clone(), path).header(name, value).send().await.expect_problem(403);
            assert_eq!(refusal["code"], "cross_origin");
        }
        let reply = with_cookie(method, path).header("sec-fetch-site", "same-origin").send().await;
        assert_eq!(reply.status, status, "{path}");
    }
    with_cookie(Method::GET, "/console/session").send().await.expect_problem(401);
}

#[tokio::test]
async fn every_node_gives_its_own_vitals_and_verdict_and_a_dead_one_none() {
    let cluster = three_nodes().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let session = node.open_session("ada").await;
    node.post("/v1/tenants").bearer(operator).json(json!({ "id": "other" })).send().await.expect(201);
    let each = |reply: Value, pointer: &str| -> Value {
        reply["items"].as_array().unwrap().iter().map(|item| json!(item.pointer(pointer))).collect()
    };
    let vitals =
        async |pointer| each(node.get("/v1/admin/cluster/vitals").bearer(operator).send().await.expect(200), pointer);
    let verdicts = async |tenant: &str| {
        let asked = node.post(&format!("/v1/tenants/{tenant}/verdicts")).bearer(operator);
        each(asked.json(json!({ "token": session.access_token })).send().await.expect(200), "/verdict/code")
    };

    assert_eq!(vitals("/vitals/health/node").await, json!(["n1", "n2", "n3"]));
    let before = vitals("/vitals/requests").await;
    cluster.node(2).validate(&session.access_token).await.unwrap();
    let after = vitals("/vitals/requests").await;
    assert_eq!([1, 2].map(|index| after[index].as_u64().unwrap() - before[index].as_u64().unwrap()), [0, 1]);
    assert_eq!(verdicts("default").await, json!(["valid", "valid", "valid"]));
    assert_eq!(verdicts("other").await, json!(["wrong_tenant", "wrong_tenant", "wrong_tenant"]));

    node.delete("/v1/me/session").bearer(&session.access_token).send().await.expect(204);
    assert_eq!(verdicts("default").await, json!(["revoked", "revoked", "revoked"]));
    cluster.node(2).kill();
    assert_eq!(vitals("/vitals/health/node").await, json!(["n1", "n2", null]));
}

#[tokio::test]
async fn without_a_quorum_a_node_tells_only_an_operators_session_which_members_it_cannot_reach() {
    let cluster = three_nodes().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let made = node.post("/v1/admin/api-tokens").bearer(operator).json(json!({ "name": "job" })).send().await;
    let members = || node.get("/console/members");
    cluster.node(1).kill();
    cluster.node(2).kill();

    let reach = |name: &str| json!({ "name": name, "reachable": name == "n1" });
    let expected = json!({ "members": [reach("n1"), reach("n2"), reach("n3")] });
    eventually("the others count as down", async || {
        (members().bearer(operator).send().await.expect(200) == expected).then_some(())
    })
    .await;
    members().send().await.expect_problem(401);
    members().bearer("wrong").send().await.expect_problem(401);
    members().bearer(made.json["token"].as_str().unwrap()).send().await.expect_problem(403);
}
