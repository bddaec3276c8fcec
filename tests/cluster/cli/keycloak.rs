//! `quorate import keycloak`, of the realm in `tests/fixtures/exports/keycloak`.

use std::fs;

use quorate_actors::clock::now;
use quorate_actors::openid::{App, CALLBACK, Site, text};
use quorate_actors::tenant::{NEW_PASSWORD, OLD_PASSWORD, Tenant};
use quorate_harness::{Cluster, Credentials, assert_members, jwt, refused};
use serde_json::{Value, json};
use totp_rs::{Algorithm, Builder};

use super::exports::copy_exports;
use crate::one_node;

const IMPORT: &str = "import keycloak shop-realm.json --tenant shop";

fn id(number: u8) -> String {
    format!("0b7e6c1a-52d4-4f0e-9a31-00000000000{number}")
}

fn openid_provider(alias: &str, issuer: &str) -> Value {
    let config = json!({ "clientId": "shop", "clientSecret": "secret", "issuer": issuer });
    json!({ "alias": alias, "providerId": "oidc", "config": config })
}

#[tokio::test]
async fn a_realm_is_tried_carried_over_and_left_alone_by_a_second_run() {
    let site = Site::start_guarded(one_node()).await;
    let (admin, shop) = (site.admin(site.node(0)).await, Tenant::named(&*site, "shop").await);
    copy_exports("keycloak", site.dir());

    let tried = admin.json(&format!("{IMPORT} --dry-run")).await;
    shop.get("").await.expect_problem(404);
    let first = admin.json(IMPORT).await;

    assert_members(
        &first,
        json!({ "users": { "created": 5, "existing": 0 }, "links": { "created": 3, "existing": 0 } }),
    );
    assert_members(
        &tried,
        json!({ "users": first["users"], "links": first["links"], "not_carried": first["not_carried"] }),
    );
    assert_listed(&first);
    assert_users(shop).await;
    assert_clients(shop, &first).await;
    assert_providers(shop).await;
    assert_claims(&site, shop).await;

    shop.patch(&format!("/users/{}", id(4)), json!({ "password": NEW_PASSWORD, "username": "dee2" })).await.expect(200);
    shop.patch("/clients/web", json!({ "name": "Renamed" })).await.expect(200);
    let all = async || [shop.list("/users").await, shop.list("/clients").await, shop.list("/providers").await];
    let before = all().await;
    let second = admin.text(IMPORT).await;

    assert!(second.contains("Users created: 0. Already there: 5.\nLinks created: 0. Already there: 3."), "{second}");
    assert_eq!(all().await, before);
    shop.try_sign_in("", json!({ "identity": "dee2", "password": NEW_PASSWORD })).await.unwrap();
}

fn assert_listed(result: &Value) {
    let listed = [
        ("user ada", "keycloak:admin"),
        ("user ada", "provider partner"),
        ("user cai", "webauthn"),
        ("user cai", "UPDATE_PASSWORD"),
        ("user dee", "address"),
        ("user dee", "manage the realm"),
        ("client web", "https://m.example.com/*"),
        ("client web", "password grant"),
        ("client web", "the scopes profile and email"),
        ("client web", "\"tenant\""),
        ("client web", "oidc-hardcoded-claim-mapper"),
        ("client orders", "service account"),
        ("client legacy", "secret"),
        ("client retired", "disabled"),
        ("client https://wiki.example.com/saml", "saml"),
        ("provider partner", "saml"),
        ("provider github", "secret"),
        ("the password policy", ""),
        ("the password form", "local_login"),
    ];
    assert_notes(result, &listed);
}

fn assert_notes(result: &Value, expected: &[(&str, &str)]) {
    for &(what, why) in expected {
        let mut notes = result["not_carried"].as_array().unwrap().iter();
        assert!(
            notes.any(|note| note["what"] == what && text(&note["why"]).contains(why)),
            "{what}, {why}: {result:#}"
        );
    }
}

async fn assert_users(shop: Tenant<'_>) {
    let sign_in = async |name: &str, otp: Option<String>| {
        shop.try_sign_in("", json!({ "identity": name, "password": OLD_PASSWORD, "otp": otp })).await
    };
    let ada = json!({
        "email": "ada@example.com", "email_verified": true, "username": "ada", "name": "Ada Example",
        "roles": ["keycloak:admin", "customer", "employee", "seller", "orders:read", "orders:write"], "groups": ["/staff/sales"],
        "attributes": { "department": "finance", "sites": ["north"], "given_name": "Ada", "family_name": "Example" },
    });
    assert_members(&shop.get(&format!("/users/{}", id(1))).await.expect(200), ada);
    let session = sign_in("ada", None).await.unwrap();
    shop.by(&session.access_token).get("/users").await.expect_problem(403);

    assert_eq!(sign_in("ben@example.com", None).await, refused("locked"));
    assert_eq!(sign_in("cai", None).await, refused("otp_required"));
    let app = Builder::new().with_secret(&b"a1B2c3D4e5F6g7H8i9J0"[..]).with_algorithm(Algorithm::SHA256).with_digits(8);
    sign_in("cai", Some(app.build().unwrap().generate(now()).to_string())).await.unwrap();
    for name in ["dee", "eve"] {
        sign_in(name, None).await.expect(name);
    }
}

async fn assert_clients(shop: Tenant<'_>, result: &Value) {
    let clients = shop.list("/clients").await;
    assert_eq!(clients.iter().map(|it| text(&it["client_id"])).collect::<Vec<_>>(), ["legacy", "orders", "web"]);
    let web = json!({
        "name": "Web shop", "public": true, "require_consent": false, "grant_types": ["authorization_code", "refresh_token"],
        "redirect_uris": ["https://shop.example.com/callback", "https://m.example.com/"],
        "post_logout_redirect_uris": ["https://shop.example.com/bye", "https://example.com/"],
        "allowed_origins": ["https://cdn.example.com"], "audiences": ["orders"], "access_token_ttl": 300,
        "token_profile": { "alg": "RS256" },
    });
    assert_members(&clients[2], web);
    assert_members(
        &clients[0],
        json!({ "require_consent": true, "backchannel_logout_uri": "https://legacy.example.com/logout" }),
    );
    let realm_roles = clients[0]["claim_mappings"].as_array().unwrap().iter().find(|it| it["from"] == "roles");
    assert_eq!(realm_roles.unwrap()["values"], json!({ "customer": "customer" }), "only the roles in its scope");

    let grant = async |id: &str, secret: &str| {
        let request = shop.node.post("/oauth/token").basic(&Credentials { id: id.into(), secret: secret.into() });
        request.form(&[("grant_type", "client_credentials")]).send().await
    };
    assert_eq!(grant("orders", "the-secret-that-the-api-had-3c9f").await.expect(200)["expires_in"], 600);
    let legacy = result["items"].as_array().unwrap().iter().find(|item| item["id"] == "legacy").unwrap();
    grant("legacy", "**********").await.expect_oauth_error(401, "invalid_client");
    grant("legacy", text(&legacy["client_secret"])).await.expect_oauth_error(400, "unauthorized_client");
}

async fn assert_providers(shop: Tenant<'_>) {
    let providers = shop.list("/providers").await;
    assert_members(
        &providers[0],
        json!({ "id": "github", "preset": "github", "enabled": false, "has_client_secret": false }),
    );
    let office = json!({ "id": "head-office", "issuer_url": "https://sso.example.com", "enabled": true, "has_client_secret": true });
    assert_members(&providers[1], office);
    assert_members(
        &shop.list("/providers/head-office/links").await[0],
        json!({ "subject": "ho-17", "user_id": id(1) }),
    );
}

/// Her token has the `sub` and the claims that Keycloak gave.
async fn assert_claims(site: &Site<Cluster>, shop: Tenant<'_>) {
    shop.patch("/clients/web", json!({ "redirect_uris": [CALLBACK] })).await.expect(200);
    let (app, browser) = (App::new(site, "web", None), site.browser());
    let form = browser.open(&app.authorize(json!({ "local_login": "1" }))).await;
    let back = browser.submit(&form, &[("identity", "ada"), ("password", OLD_PASSWORD)]).await;

    let claims = json!({
        "sub": id(1), "given_name": "Ada", "org": { "department": "finance" }, "sites": ["north"], "teams": ["sales"],
        "realm_access": { "roles": ["admin", "customer", "employee", "seller"] },
        "resource_access": { "orders": { "roles": ["read", "write"] } }, "tenant_id": "shop",
    });
    assert_members(&jwt::claims(&app.redeem(&back).await.access_token), claims);
}

#[tokio::test]
async fn the_role_admin_manages_the_tenant_only_if_that_is_asked_for() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let user = json!({ "id": "ada", "username": "ada", "enabled": true, "realmRoles": ["admin", "BOSS"] });
    let realms = json!([{ "realm": "master" }, { "realm": "shop", "users": [user] }]);
    fs::write(cluster.dir().join("all.json"), realms.to_string()).unwrap();
    fs::write(cluster.dir().join("users.json"), realms[1].to_string()).unwrap();

    for (tenant, command, roles) in [
        ("a", "import keycloak all.json", ["keycloak:BOSS", "keycloak:admin"]),
        ("b", "import keycloak all.json --keep-admin-role", ["BOSS", "admin"]),
        ("c", "users import users.json", ["keycloak:BOSS", "keycloak:admin"]),
    ] {
        admin.text(&format!("tenants create {tenant} --admin-role BOSS")).await;
        admin.text(&format!("{command} --tenant {tenant}")).await;
        assert_eq!(admin.json(&format!("users show ada --tenant {tenant}")).await["roles"], json!(roles));
    }
    admin.refuses("import keycloak all.json --realm other", &["master, shop"]).await;
    fs::write(cluster.dir().join("all.json"), json!([user]).to_string()).unwrap();
    admin.refuses("import keycloak all.json", &["not the export of a realm"]).await;
}

#[tokio::test]
async fn well_known_providers_become_presets_and_what_only_a_node_refuses_is_listed() {
    let cluster = one_node().start().await;
    let (admin, shop) = (cluster.admin(cluster.node(0)).await, Tenant::create(&cluster, "shop").await);
    let directory = "5f0c2d9e-7a41-4b6b-8c11-000000000001";
    let provider = |kind: &str, option: &str, value: &str| json!({ "alias": kind, "providerId": kind, "config": { "clientId": "shop", "clientSecret": "secret", option: value } });
    let providers = [
        provider("gitlab", "syncMode", "IMPORT"),
        provider("google", "hostedDomain", "example.com"),
        provider("microsoft", "tenantId", directory),
    ];
    let config = json!({ "included.client.audience": "app", "access.token.claim": "true" });
    let mappers = json!([{ "protocolMapper": "oidc-audience-mapper", "config": config }]);
    let attributes = json!({ "backchannel.logout.url": "http://localhost/logout" });
    let till =
        json!({ "clientId": "till", "redirectUris": [CALLBACK], "protocolMappers": mappers, "attributes": attributes });
    let clients = json!([{ "clientId": "app" }, till]);
    let realm = json!({ "realm": "shop", "identityProviders": providers, "clients": clients });
    fs::write(cluster.dir().join("shop-realm.json"), realm.to_string()).unwrap();

    let report = admin.text(IMPORT).await;

    assert!(report.contains("client app: it is left out") && report.contains(r#"the audience "app""#), "{report}");
    assert!(report.contains("its backchannel_logout_uri is left out"), "{report}");
    assert_eq!(shop.get("/clients/till").await.expect(200)["audiences"], json!([]));
    let providers = shop.list("/providers").await;
    assert_members(&providers[0], json!({ "preset": "gitlab", "enabled": true }));
    assert_members(&providers[1], json!({ "preset": "google", "required_claims": { "hd": ["example.com"] } }));
    assert_members(&providers[2], json!({ "preset": "entra", "directories": [directory] }));
    assert_eq!(providers[2]["claim_names"]["subject"], "oid");
    assert!(text(&providers[2]["issuer_url"]).contains(directory), "its links have bare subjects");
}

#[tokio::test]
async fn no_link_is_made_to_a_provider_or_a_user_that_only_has_the_same_name() {
    let cluster = one_node().start().await;
    let (admin, shop) = (cluster.admin(cluster.node(0)).await, Tenant::create(&cluster, "shop").await);
    shop.post("/providers", json!({ "id": "corp", "issuer_url": "https://one.example" })).await.expect(201);
    let boss = shop.add_user("boss").await;
    let provider = |alias: &str| openid_provider(alias, &format!("https://{alias}.example"));
    let link = |alias| json!({ "identityProvider": alias, "userId": format!("at-{alias}") });
    let users = json!([
        { "id": "ada", "username": "ada", "federatedIdentities": [link("corp"), link("a-b")] },
        { "email": boss["email"], "enabled": true, "federatedIdentities": [link("a.b")] },
    ]);
    let realm = json!({ "realm": "shop", "identityProviders": (["corp", "a.b", "a-b"].map(provider)), "users": users });
    fs::write(cluster.dir().join("shop-realm.json"), realm.to_string()).unwrap();

    let report = admin.text(IMPORT).await;

    for said in ["Links created: 0.", "another provider has the id corp", "has the id a-b", "may be someone else"] {
        assert!(report.contains(said), "{said}: {report}");
    }
    assert_eq!(shop.get("/users/ada").await.expect(200)["locked"], true);
}

#[tokio::test]
async fn a_dry_run_lists_what_the_real_one_will_leave_out() {
    let cluster = one_node().start().await;
    let (admin, shop) = (cluster.admin(cluster.node(0)).await, Tenant::create(&cluster, "shop").await);
    let issuer = "https://idp.example.test";
    let providers = [
        openid_provider("a", issuer),
        openid_provider("b", issuer),
        openid_provider("c", &format!("{issuer}/{{tenantid}}")),
    ];
    let clients = json!([
        { "clientId": "spa", "publicClient": true, "redirectUris": [CALLBACK] },
        { "clientId": "till", "attributes": { "access.token.lifespan": "-1" } },
    ]);
    let realm =
        json!({ "realm": "shop", "accessTokenLifespan": 120.0, "identityProviders": providers, "clients": clients });
    fs::write(cluster.dir().join("shop-realm.json"), realm.to_string()).unwrap();

    let tried = admin.json(&format!("{IMPORT} --dry-run")).await;

    assert_eq!(tried["not_carried"], admin.json(IMPORT).await["not_carried"]);
    assert_notes(
        &tried,
        &[
            ("provider b", "has its issuer"),
            ("provider c", "every directory"),
            ("the password form", "local_login"),
            ("client spa", "PKCE"),
            ("client till", "lifespan"),
        ],
    );
    assert_eq!(shop.get("/clients/spa").await.expect(200)["access_token_ttl"], 120);
}

#[tokio::test]
async fn a_second_run_does_not_link_again_to_an_account_whose_address_was_proven_since() {
    let cluster = one_node().start().await;
    let (admin, shop) = (cluster.admin(cluster.node(0)).await, Tenant::create(&cluster, "shop").await);
    let provider = |alias: &str| openid_provider(alias, &format!("https://{alias}.example"));
    let user = |name: &str, aliases: &[&str]| {
        let links: Vec<_> = aliases.iter().map(|alias| json!({ "identityProvider": alias, "userId": name })).collect();
        json!({ "id": name, "email": format!("{name}@example.com"), "enabled": true, "federatedIdentities": links })
    };
    let users = [user("kim", &["a"]), user("lee", &["a", "b"])];
    let realm = json!({ "realm": "shop", "identityProviders": (["a", "b"].map(provider)), "users": users });
    fs::write(cluster.dir().join("shop-realm.json"), realm.to_string()).unwrap();

    let first = admin.text(IMPORT).await;
    assert!(
        first.contains("Links created: 3.") && first.contains("- kim@example.com: the address is not verified"),
        "{first}"
    );
    // This is what a password reset does to such a user.
    shop.delete("/providers/a/links/kim").await.expect(204);
    shop.patch("/users/kim", json!({ "email_verified": true })).await.expect(200);
    let second = admin.text(IMPORT).await;

    assert!(second.contains("Links created: 0. Already there: 2.") && second.contains("verified since"), "{second}");
}

#[tokio::test]
async fn signed_jwts_the_device_grant_dpop_and_pushed_requests_are_carried() {
    // The keys' URL is only named, and never called.
    let cluster = one_node().flag("--outbound-allow", "127.0.0.1/32").start().await;
    let (admin, shop) = (cluster.admin(cluster.node(0)).await, Tenant::create(&cluster, "shop").await);
    let jwks =
        json!({ "keys": [{ "kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo" }] });
    let signer = |id: &str, attributes: Value| {
        json!({
            "clientId": id, "clientAuthenticatorType": "client-jwt", "secret": "one-that-keycloak-does-not-take",
            "rootUrl": cluster.node(0).url(""), "serviceAccountsEnabled": true, "attributes": attributes,
        })
    };
    let demands = json!({
        "oauth2.device.authorization.grant.enabled": "true", "dpop.bound.access.tokens": "true",
        "require.pushed.authorization.requests": "true",
    });
    let clients = json!([
        signer("by-set", json!({ "use.jwks.string": "true", "jwks.string": jwks.to_string(), "jwks.url": "/old" })),
        signer("by-url", json!({ "use.jwks.url": "true", "jwks.url": "/keys" })),
        signer("by-certificate", json!({ "use.jwks.url": "false", "jwks.url": "/old", "jwt.credential.certificate": "MII" })),
        { "clientId": "by-hmac", "clientAuthenticatorType": "client-secret-jwt" },
        { "clientId": "tv", "publicClient": true, "standardFlowEnabled": false, "attributes": demands },
    ]);
    fs::write(cluster.dir().join("shop-realm.json"), json!({ "realm": "shop", "clients": clients }).to_string())
        .unwrap();

    let result = admin.json(IMPORT).await;

    let notes = [("client by-certificate", "JWKS"), ("client by-hmac", "client-secret-jwt"), ("client tv", "nonce")];
    assert_notes(&result, &notes);
    let [by_set, by_url, tv] = &shop.list("/clients").await[..] else { panic!("{result:#}") };
    assert_members(by_set, json!({ "jwks": jwks, "token_endpoint_auth_method": "private_key_jwt" }));
    let url = cluster.node(0).url("/keys");
    assert_members(by_url, json!({ "jwks_uri": url, "token_endpoint_auth_method": "private_key_jwt" }));
    assert_members(
        tv,
        json!({
            "grant_types": ["urn:ietf:params:oauth:grant-type:device_code", "refresh_token"],
            "dpop_bound_access_tokens": true, "require_pushed_authorization_requests": true,
        }),
    );
}
