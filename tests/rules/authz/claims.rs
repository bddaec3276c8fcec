//! What a token says of its user's policies.

use quorate_actors::policies::{policy, policy_if};
use quorate_actors::tenant::{Tenant, assert_refused, refresh};
use quorate_harness::{Credentials, assert_members, jwt};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

const GRANTS: [&str; 3] = ["policy", "permissions", "categoryScopes"];

#[tokio::test]
async fn only_unconditional_grants_are_claimed_as_such() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let open_now = json!({ "start": "2001-01-01T00:00:00Z" });
    for (id, granted) in [
        ("reader", policy("reports:read")),
        ("exporter", policy_if("reports:read,export", json!({}))),
        ("by-attribute", policy_if("reports:delete", json!({ "department": "finance" }))),
        ("by-time", policy_if("wards:read", json!({ "validity_time": open_now }))),
        ("news", policy_if("articles:write", json!({ "category_scopes": ["news"] }))),
        ("sport", policy_if("articles:write", json!({ "category_scopes": ["sport"] }))),
        ("two-conditions", policy_if("articles:write,approve", json!({ "category_scopes": ["law"], "level": 3 }))),
    ] {
        acme.grant("ada", id, granted).await;
    }

    let plain = jwt::claims(&acme.sign_in("ada").await.access_token);

    let absent = json!({ "permissions": null, "categoryScopes": null, "policy_omitted": null });
    assert_members(&plain, absent);
    assert_eq!(plain["policy"], json!({ "reports": 257 }));

    ask_for_permissions(acme).await;
    let mut full = jwt::claims(&acme.sign_in("ada").await.access_token);

    assert_eq!(full["policy"], plain["policy"]);
    full["permissions"].as_array_mut().unwrap().sort_by_key(Value::to_string);
    assert_eq!(full["permissions"], json!(["reports:export", "reports:read"]));
    assert_eq!(full["categoryScopes"], json!({ "articles:write": ["news", "sport"] }));
}

#[tokio::test]
async fn a_refresh_brings_the_claims_up_to_date() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.add_user("ada").await;
    acme.grant("ada", "old", policy("reports:read")).await;
    let session = acme.sign_in("ada").await;

    acme.delete("/users/ada/policies/old").await.expect(204);
    acme.grant("ada", "new", policy("all:write")).await;

    assert_eq!(acme.validate(&session.access_token).await.unwrap()["policy"], json!({ "reports": 1 }));
    assert_eq!(jwt::claims(&refresh(node, &session).await.unwrap().access_token)["policy"], json!({ "all": 2 }));
}

#[tokio::test]
async fn grants_that_do_not_fit_are_all_left_out_and_can_still_be_checked() {
    let cluster = one_node().flag("--max-token-bytes", 6000).start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    ask_for_permissions(acme).await;
    let resource = |n: usize| format!("{n:02}-{}", "r".repeat(57));
    let mut granted = 0;

    // From one that fits, past what a cookie holds, to more than any token does.
    for count in [1, 12, 22, 28, 45] {
        for n in granted..count {
            acme.grant("ada", &format!("p{n}"), policy(&format!("{}:read", resource(n)))).await;
        }
        granted = count;
        let signed_in = acme.login("ada", json!({ "cookies": true })).send().await;
        signed_in.expect(200);
        let mut cookies = signed_in.headers.get_all("set-cookie").iter().map(|cookie| cookie.to_str().unwrap());
        let cookie = cookies.find(|cookie| cookie.starts_with("quorate_access=")).unwrap();
        assert!(cookie.len() <= 4096, "a cookie of {} bytes for {count} policies", cookie.len());

        let in_cookie = cookie.split(['=', ';']).nth(1).unwrap().to_owned();
        for token in [in_cookie, acme.sign_in("ada").await.access_token] {
            let claims = acme.validate(&token).await.unwrap();
            if claims["policy_omitted"] == true {
                assert!(count > 12 && GRANTS.iter().all(|claim| claims.get(claim).is_none()), "{claims}");
            } else {
                assert!(count < 45 && claims["policy"].as_object().unwrap().len() == count, "{claims}");
            }
            assert!(acme.allows(&token, &format!("{}:read", resource(count - 1))).await);
        }
    }
}

#[tokio::test]
async fn a_low_limit_on_tokens_leaves_the_grants_out_too() {
    let cluster = one_node().flag("--max-token-bytes", 1500).start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    for n in 0..15 {
        acme.grant("ada", &format!("p{n}"), policy(&format!("{n:060}:read"))).await;
    }

    let claims = acme.validate(&acme.sign_in("ada").await.access_token).await.unwrap();

    assert_members(&claims, json!({ "policy": null, "policy_omitted": true }));
}

#[tokio::test]
async fn a_client_cannot_write_the_policy_claim() {
    let cluster = one_node().start().await;
    let request = cluster.node(0).post("/v1/sessions").basic(&Credentials::app());

    assert_refused(request.json(json!({ "subject": "ada", "claims": { "policy": { "all": 4095 } } })).send().await);
}

async fn ask_for_permissions(tenant: Tenant<'_>) {
    let path = format!("/clients/quorate:{}", tenant.id);
    tenant.patch(&path, json!({ "token_profile": { "permissions": true } })).await.expect(200);
}
