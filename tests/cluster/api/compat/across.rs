//! The dialects are views of one state, on every node and on either listener.

use quorate_actors::compat::{Hex, enveloped, hex_error, site};
use quorate_actors::openid::Site;
use quorate_harness::{Cluster, Endpoint, Method, PortBlock, jwt, refused};
use serde_json::json;

use super::cast::{Hive, Tenjin};
use super::hivematrix::core_error;
use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_token_issued_through_one_dialect_and_revoked_through_another_is_refused_by_all_on_every_node() {
    let site = site(three_nodes()).await;
    let (hive, tenjin) = (Hive::import(&site).await, Tenjin::import(&site).await);
    site.default_tenant().user("ada", json!({ "roles": ["admin"] })).await;

    for revoker in ["hivematrix", "hexiam"] {
        let jar = tenjin.sign_in().await;
        let hex = Hex::sign_in(&site, "default", "ada").await.token;
        for token in [hive.token().await, jar.access.clone(), hex.clone()] {
            assert_statuses(&site, &token, 200).await;
            if revoker == "hivematrix" {
                hive.post("/api/token/revoke", json!({ "token": token })).await.expect(200);
            } else {
                enveloped(
                    Hex { site: &site, token: token.clone() }.call(Method::POST, "/authenticate/logout").await,
                    200,
                );
            }
            assert_statuses(&site, &token, 401).await;
        }
        for _ in site.nodes() {
            tenjin.reissue(&jar).send().await.expect(401);
            let refreshed = Hex { site: &site, token: hex.clone() }.call(Method::GET, "/authenticate/refresh").await;
            hex_error(refreshed, 401, "UNAUTHORIZED");
        }
    }

    let jar = tenjin.sign_in().await;
    tenjin.purge(71).basic(&tenjin.client).send().await.expect(200);
    assert_statuses(&site, &jar.access, 401).await;
    assert_eq!(site.node(1).validate(&jar.access).await, refused("revoked"));
}

#[tokio::test]
async fn an_admin_listener_takes_the_dialects_routes_for_admins() {
    let ports = PortBlock::claim();
    let cluster = one_node().flag("--compat", "tenjin,hexiam").flag("--admin-listen", ports.address(0)).lay_out();
    let (public, admin) = (cluster.node(0), Endpoint::new(ports.address(0)));
    public.start().await;

    for path in ["/api/v1/cmd/keys/a", "/api/v1/oidc/clients", "/api/v1/policies/tenant"] {
        assert_eq!([public.get(path).send().await.status, admin.get(path).send().await.status], [404, 401], "{path}");
    }
}

#[tokio::test]
async fn a_node_without_a_quorum_answers_503_in_each_dialects_shape() {
    let site = site(three_nodes()).await;
    let token = site.node(0).open_session("ada").await.access_token;
    site.node(1).kill();
    site.node(2).kill();

    let (hex, core) = tokio::join!(
        site.node(0).post("/api/v1/authenticate/logout").bearer(&token).send(),
        site.node(0).post("/api/token/revoke").bearer(&token).send(),
    );
    hex_error(hex, 503, "DB_CONNECTION_ERROR");
    core_error(core, 503);
}

/// What each route that judges a token answers, on every node.
async fn assert_statuses(site: &Site<Cluster>, token: &str, status: u16) {
    for node in site.nodes() {
        // Core's callers take a valid token for one of Core's, so it refuses all others from the start.
        let at_core = if jwt::claims(token)["iss"] == "hivematrix-core" { status } else { 401 };
        for (path, status) in [("/v1/validate", status), ("/api/token/validate", at_core)] {
            assert_eq!(node.post(path).bearer(token).send().await.status, status, "{path} on {}", node.name());
        }
        let question = json!({ "action": "read", "resource": "anything" });
        node.post("/api/v1/authorize/authorize").bearer(token).json(question).send().await.expect(status);
    }
}
