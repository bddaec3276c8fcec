//! A token that is bound to a certificate does nothing for a caller who lacks that certificate, on any route.

use quorate_actors::operator::Operator;
use quorate_actors::tenant::{Tenant, assert_problem};
use serde_json::json;

use super::tenant_keys::{import_for_acme, mint};
use crate::one_node;

#[tokio::test]
async fn no_route_acts_for_a_bound_token_without_its_certificate() {
    let cluster = one_node().start().await;
    let (acme, node) = (Tenant::create(&cluster, "acme").await, cluster.node(0));
    import_for_acme(&Operator::admin(&cluster).await).await;
    acme.add_admin("ada").await;
    let plain = acme.try_sign_in("ada", json!({ "refresh_by_access_token": true })).await.unwrap().access_token;
    // Quorate binds no token of a sign-in, but whoever holds the tenant's key can.
    let bound = mint(&plain, json!({ "cnf": { "x5t#S256": "a".repeat(43) } }));

    for request in [
        node.post("/v1/validate?tenant=acme"),
        node.post("/v1/check").json(json!({ "role": "admin", "tenant": "acme" })),
        node.get("/v1/forward-auth?tenant=acme"),
        node.get("/v1/me"),
        node.get("/v1/tenants/acme/users"),
        node.delete("/v1/me/session"),
        node.post("/v1/auth/refresh"),
        node.post("/v1/auth/logout"),
    ] {
        assert_problem(request.bearer(&bound).send().await, 401, "wrong_certificate");
    }

    let with_certificate = json!({ "token": bound, "tenant": "acme", "certificate_thumbprint": "a".repeat(43) });
    node.validate_with(with_certificate).await.unwrap();
    node.post("/v1/auth/refresh").bearer(&plain).send().await.expect(200);
}
