//! HEX IAM's routes for a tenant's admins: policies, clients and providers.

use quorate_actors::compat::{Hex, assert_has, enveloped, hex_error, root, site};
use quorate_actors::openid::{EXCHANGE, Upstream, person, text, with};
use quorate_harness::{Method, assert_members, jwt};
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn a_policy_is_created_listed_changed_and_removed() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    let new = json!({ "policy_id": "tax", "resource": "ledgers", "actions": ["read", "export"], "conditions": { "team": "tax" } });

    let reply = root.send(Method::POST, "/policies/user/ada", new.clone()).await;
    assert_eq!(reply.json["message"], "Policy 'tax' created successfully");
    let policy = enveloped(reply, 201);
    assert_members(&policy, with(new.clone(), json!({ "user_id": "ada", "tenant_id": "acme" })));
    assert!(text(&policy["created_at"]).ends_with("+00:00"));
    hex_error(root.send(Method::POST, "/policies/user/ada", new.clone()).await, 409, "CONFLICT");
    hex_error(root.send(Method::POST, "/policies/user/nobody", new).await, 404, "NOT_FOUND");

    let change = json!({ "actions": ["read", "write"], "conditions": { "team": "tax", "level": "senior" } });
    let changed = enveloped(root.send(Method::PUT, "/policies/user/ada/tax", change.clone()).await, 200);
    assert_members(&changed, with(change, json!({ "resource": "ledgers" })));
    let kept = enveloped(root.send(Method::PUT, "/policies/user/ada/tax", json!({ "actions": ["read"] })).await, 200);
    assert_eq!(kept["conditions"], changed["conditions"]);
    let own = Hex::sign_in(&site, "acme", "ada").await.call(Method::GET, "/policies/me").await;
    assert_eq!(own.json["message"], "Retrieved 1 policies");
    assert_eq!(
        [enveloped(own, 200), enveloped(root.call(Method::GET, "/policies/user/ada").await, 200)],
        [json!([kept]), json!([kept])]
    );

    root.call(Method::DELETE, "/policies/user/ada/tax").await.expect(204);
    hex_error(root.call(Method::DELETE, "/policies/user/ada/tax").await, 404, "NOT_FOUND");
    hex_error(root.send(Method::PUT, "/policies/user/ada/tax", json!({})).await, 404, "NOT_FOUND");
}

#[tokio::test]
async fn a_policy_is_assigned_in_bulk_paged_through_and_revoked() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    let bulk = json!({ "user_ids": ["ada", "root"], "policy_id": "viewer", "resource": "notes", "actions": ["read"], "conditions": {} });

    let reply = root.send(Method::POST, "/policies/bulk-assign", bulk).await;
    assert_eq!(reply.json["message"], "Policy assigned to 2 users");
    assert_eq!(
        enveloped(reply, 201),
        json!({ "assigned_count": 2, "policy_id": "viewer", "user_ids": ["ada", "root"] })
    );
    assert_eq!(jwt::claims(&Hex::sign_in(&site, "acme", "ada").await.token)["policy"], json!({ "notes": 1 }));

    let second = root.call(Method::GET, "/policies/tenant?page=2&page_size=1").await;
    assert_eq!(second.json["pagination"], json!({ "page": 2, "page_size": 1, "total_items": 2, "total_pages": 2 }));
    assert_members(&enveloped(second, 200)[0], json!({ "user_id": "root", "conditions": null }));
    hex_error(root.call(Method::GET, "/policies/tenant?page=0").await, 422, "VALIDATION_ERROR");

    enveloped(root.call(Method::DELETE, "/policies/revoke/root/viewer").await, 200);
    assert_eq!(
        enveloped(root.call(Method::GET, "/policies/tenant?page=1&page_size=20").await, 200).as_array().unwrap().len(),
        1
    );
}

#[tokio::test]
async fn only_a_tenants_own_admins_manage_it() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    let ada = Hex::sign_in(&site, "acme", "ada").await;
    let operator = Hex { site: &site, token: site.operator().await.to_owned() };

    for path in ["/policies/tenant", "/policies/user/ada", "/oidc/clients", "/federation/providers"] {
        hex_error(site.node(0).get(&format!("/api/v1{path}")).send().await, 401, "UNAUTHORIZED");
        hex_error(ada.call(Method::GET, path).await, 403, "FORBIDDEN");
        hex_error(root.request(Method::GET, path).header("X-TENANT-ID", "default").send().await, 403, "FORBIDDEN");
        hex_error(operator.call(Method::GET, path).await, 422, "VALIDATION_ERROR");
        enveloped(operator.request(Method::GET, path).header("X-TENANT-ID", "acme").send().await, 200);
    }
    hex_error(root.call(Method::GET, "/oidc/clients/app").await, 404, "NOT_FOUND");
}

#[tokio::test]
async fn a_client_is_registered_changed_and_deleted() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    let new =
        json!({ "name": "Journal", "redirect_uris": ["https://app.test/callback"], "scopes": ["openid", "email"] });

    let request = root.request(Method::POST, "/oidc/clients").header("X-TENANT-ID", "acme").json(&new);
    let client = enveloped(request.send().await, 201);
    assert_members(&client, new);
    assert_has(&client, "client_id client_secret");

    let path = format!("/oidc/clients/{}", text(&client["client_id"]));
    assert_eq!(enveloped(root.send(Method::PATCH, &path, json!({ "name": "Diary" })).await, 200)["name"], "Diary");
    let shown = enveloped(root.call(Method::GET, &path).await, 200);
    assert_eq!(shown["client_secret"], Value::Null);
    assert_eq!(enveloped(root.call(Method::GET, "/oidc/clients").await, 200), json!([shown]));
    let rotated = enveloped(root.call(Method::POST, &format!("{path}/rotate-secret")).await, 200);
    assert_ne!(text(&rotated["client_secret"]), client["client_secret"]);
    enveloped(root.call(Method::DELETE, &path).await, 200);
    hex_error(root.call(Method::GET, &path).await, 404, "NOT_FOUND");
}

#[tokio::test]
async fn a_brokers_token_is_exchanged_and_its_link_is_listed() {
    const SHARED: &str = "a-secret-shared-with-the-broker-0123456789";
    let site = site(one_node()).await;
    let (root, broker) = (root(&site).await, Upstream::start().await);
    let fields = json!({ "name": "Broker", "protocol": "oidc", "issuer_url": broker.issuer(), "auto_link": true, "default_role": "member" });
    let new = with(fields.clone(), json!({ "jwt_validation_secret": SHARED, "audiences": ["platform"] }));
    let saml = root.send(Method::POST, "/federation/providers", with(new.clone(), json!({ "protocol": "saml" }))).await;
    hex_error(saml, 422, "VALIDATION_ERROR");

    let provider = enveloped(root.send(Method::POST, "/federation/providers", new).await, 201);
    assert_members(&provider, with(fields, json!({ "tenant_id": "acme" })));
    assert!(!provider.to_string().contains(SHARED));
    let path = format!("/federation/providers/{}", text(&provider["id"]));
    assert_eq!(enveloped(root.call(Method::GET, "/federation/providers").await, 200), json!([provider]));
    assert_eq!(enveloped(root.call(Method::GET, &path).await, 200), provider);

    let app = json!({ "name": "App", "redirect_uris": ["https://app.test/callback"] });
    let app = enveloped(root.send(Method::POST, "/oidc/clients", app).await, 201);
    let theirs = broker.hs256_token(SHARED, person("grace", json!({ "aud": "platform" })));
    let form = [
        ("client_id", text(&app["client_id"])),
        ("client_secret", text(&app["client_secret"])),
        ("grant_type", EXCHANGE),
        ("subject_token", &theirs),
        ("audience", text(&app["client_id"])),
        ("issuer_hint", &broker.issuer()),
    ];
    let exchange = || site.node(0).post("/api/v1/oidc/token").form(&form).send();
    let claims = jwt::claims(text(&exchange().await.expect(200)["access_token"]));
    assert_members(&claims, json!({ "aud": app["client_id"], "tenant_id": "acme", "role": "member" }));

    let link = &enveloped(root.call(Method::GET, &format!("{path}/links")).await, 200)[0];
    assert_members(link, json!({ "tenant_id": "acme", "provider_id": provider["id"], "user_id": claims["user_id"] }));
    assert_members(link, json!({ "external_subject": "up-grace", "external_email": "grace@example.test" }));
    assert_eq!(enveloped(root.send(Method::PATCH, &path, json!({ "enabled": false })).await, 200)["enabled"], false);
    exchange().await.expect_oauth_error(400, "invalid_grant");
    root.call(Method::DELETE, &path).await.expect(204);
}
