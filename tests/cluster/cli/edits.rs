//! A command that reads, edits and writes back: beside another admin, and beside release 1.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Router;
use axum::body::Bytes;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use futures_util::future::{BoxFuture, FutureExt};
use quorate_harness::{Cli, Cluster, Endpoint, assert_members};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::one_node;

const ADA: &str = "/v1/tenants/default/users/ada";

#[tokio::test]
async fn an_edit_never_brings_back_what_another_admin_has_just_removed() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("users create ada@example.com --id ada --role admin,staff --attribute a=1 --no-password").await;
    admin.text("policies set p --role staff --resource reports --action read,delete").await;
    admin.text("clients change app --sub email").await;

    let rival = racing(&cluster, 1, |_| (Method::PATCH, ADA, json!({ "roles": ["staff"], "attributes": {} }))).await;
    let user = rival.json("users change ada --add-role editor --attribute b=2").await;
    assert_eq!((&user["roles"], &user["attributes"]), (&json!(["staff", "editor"]), &json!({ "b": "2" })));

    let (path, policy) =
        ("/v1/tenants/default/roles/staff/policies/p", json!({ "resource": "reports", "actions": ["read"] }));
    let rival = racing(&cluster, 1, move |_| (Method::PUT, path, policy.clone())).await;
    assert_eq!(
        rival.json("policies change p --role staff --add-action write").await["actions"],
        json!(["read", "write"])
    );

    let path = "/v1/tenants/default/clients/app";
    let rival = racing(&cluster, 1, move |_| (Method::PATCH, path, json!({ "token_profile": {} }))).await;
    assert_eq!(rival.json("clients change app --alg RS256").await["token_profile"], json!({ "alg": "RS256" }));
}

#[tokio::test]
async fn an_edit_that_always_loses_gives_up() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("users create ada@example.com --id ada --no-password").await;

    let rival = racing(&cluster, usize::MAX, |round| (Method::PATCH, ADA, json!({ "name": round.to_string() }))).await;
    rival.refuses("users change ada --add-role admin", &["10 times", "not made"]).await;
    assert_members(&admin.json("users show ada").await, json!({ "roles": [], "name": "9" }));
}

#[tokio::test]
async fn consent_covers_only_the_tenants_that_were_named_in_the_question() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    for line in ["tenants create a", "tenants create b", "tenants create c", "apis share api --tenants a"] {
        admin.text(line).await;
    }
    let sharing = |tenants: Value| move |_| (Method::PUT, "/v1/apis/api", json!({ "tenants": tenants }));

    racing(&cluster, 1, sharing(json!(["a", "b"]))).await.refuses("apis share api --tenants a,c", &["--yes"]).await;
    assert_eq!(admin.json("apis show api").await["tenants"], json!(["a", "b"]));
    // One answer does for both rounds, since each takes it from `b` alone.
    let rival = racing(&cluster, 1, sharing(json!(["a", "b", "c"]))).await.input("y\n");
    assert_eq!(rival.json("apis share api --tenants a,c").await["tenants"], json!(["a", "c"]));
}

#[tokio::test]
async fn an_import_does_not_share_a_key_again_with_a_tenant_that_was_taken_off_it() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    std::fs::write(cluster.dir().join("secret"), "a shared secret of more than thirty-two bytes").unwrap();
    admin.text("import matih --tenants 1,2 --secret-file secret").await;
    let keys = admin.json("keys list").await;
    let kid = super::text(&keys.as_array().unwrap().iter().find(|key| key["alg"] == "HS256").unwrap()["kid"]);

    admin.text(&format!("keys share {kid} --tenants 1 --yes")).await;
    admin.text("import matih --tenants 3").await;
    assert_eq!(admin.json(&format!("keys show {kid}")).await["tenants"], json!(["1", "3"]));
}

#[tokio::test]
async fn an_edit_still_works_beside_release_1_and_says_what_it_risks() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("clients change app --sub email").await;

    let upgrading = in_front_of(&cluster, |node, call| match call.headers.contains_key("if-match") {
        true => async { (StatusCode::CONFLICT, json!({ "code": "upgrade_pending", "detail": "wait" })) }.boxed(),
        false => call.pass_to(node).boxed(),
    });
    for (cli, alg) in [(upgrading.await, "RS256"), (of_release_1(&cluster).await, "ES256")] {
        let run = cli.run(&format!("clients change app --alg {alg}")).await;
        assert!(run.code == Some(0) && run.stderr.contains("until every member is upgraded"), "{run:#?}");
        assert_members(&admin.json("clients show app").await["token_profile"], json!({ "alg": alg, "sub": "email" }));
        assert_eq!(cli.run("clients change app --name shop").await.stderr, "");
    }
}

#[tokio::test]
async fn an_overlap_is_not_asked_of_a_node_that_would_end_the_secret_at_once() {
    let cluster = one_node().start().await;
    let old = of_release_1(&cluster).await;

    old.refuses("clients secret app --keep-previous-for 1h --yes", &["upgrade"]).await;
    cluster.node(0).client_token().await.unwrap();
    assert!(old.json("clients secret app --yes").await["client_secret"].is_string());
}

/// A request of the command line's.
struct Call {
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
}

type Answer = (StatusCode, Value);

impl Call {
    async fn pass_to(self, node: Endpoint) -> Answer {
        let mut request = node.request(self.method, &self.uri.to_string()).body("application/json", self.body);
        for (name, value) in self.headers.iter().filter(|(name, _)| *name == "authorization" || *name == "if-match") {
            request = request.header(name.as_str(), value.to_str().unwrap());
        }
        let reply = request.send().await;
        (StatusCode::from_u16(reply.status).unwrap(), reply.json)
    }
}

/// The command line, where another admin makes a change just before each of its first `rounds` writes.
async fn racing(
    cluster: &Cluster,
    rounds: usize,
    rival: impl Fn(usize) -> (Method, &'static str, Value) + Send + Sync + 'static,
) -> Cli {
    let (operator, writes) = (cluster.operator().await.to_owned(), AtomicUsize::new(0));
    in_front_of(cluster, move |node, call| {
        let round = (call.method != Method::GET).then(|| writes.fetch_add(1, Ordering::Relaxed));
        let change = round.filter(|round| *round < rounds).map(&rival);
        let first = change.map(|(method, path, body)| node.request(method, path).bearer(&operator).json(body));
        async move {
            if let Some(request) = first {
                request.send().await.expect(200);
            }
            call.pass_to(node).await
        }
        .boxed()
    })
    .await
}

/// The command line, where replies lack what release 1 did not have.
async fn of_release_1(cluster: &Cluster) -> Cli {
    let strip = |(status, mut reply): Answer| {
        reply.as_object_mut().unwrap().retain(|name, _| name != "etag" && !name.starts_with("previous_secret"));
        (status, reply)
    };
    in_front_of(cluster, move |node, call| call.pass_to(node).map(strip).boxed()).await
}

async fn in_front_of(
    cluster: &Cluster,
    answer: impl Fn(Endpoint, Call) -> BoxFuture<'static, Answer> + Send + Sync + 'static,
) -> Cli {
    let (node, answer) = (Endpoint::new(cluster.node(0).address()), Arc::new(answer));
    let handle = move |method, uri, headers, body| {
        answer(node, Call { method, uri, headers, body }).map(|(status, reply)| (status, reply.to_string()))
    };
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, Router::new().fallback(handle)).await });
    cluster.admin(cluster.node(0)).await.env("QUORATE_URL", &url)
}
