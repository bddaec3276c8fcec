//! OpenID Connect at HEX IAM's addresses.

use quorate_actors::compat::{assert_has, enveloped, root, site};
use quorate_actors::openid::{ADA, CALLBACK, VERIFIER, digest, parameter, text};
use quorate_harness::{ISSUER, Method, assert_members, jwt};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn a_person_goes_from_discovery_to_sign_out() {
    let site = site(three_nodes()).await;
    let new = json!({ "name": "Journal", "redirect_uris": [CALLBACK], "scopes": ["openid", "profile", "email"] });
    let client = enveloped(root(&site).await.send(Method::POST, "/oidc/clients", new).await, 201);
    let (id, browser) = (text(&client["client_id"]), site.browser());
    let metadata = site.next_node().get("/api/v1/.well-known/openid-configuration").send().await.expect(200);
    let path = |member: &str| text(&metadata[member]).strip_prefix(ISSUER).unwrap();
    let members = ["jwks_uri", "authorization_endpoint", "token_endpoint", "userinfo_endpoint", "end_session_endpoint"];
    let routes = ["jwks", "authorize", "token", "userinfo", "logout"].map(|route| format!("/api/v1/oidc/{route}"));
    assert_eq!(members.map(path), routes);
    assert_eq!(site.next_node().get(path("jwks_uri")).send().await.expect(200), site.node(0).jwks().await);

    let query = format!(
        "client_id={id}&redirect_uri={CALLBACK}&response_type=code&scope=openid%20profile%20email&state=s\
         &code_challenge={}&code_challenge_method=S256",
        digest(VERIFIER, 32)
    );
    let form = browser.open(&format!("{ISSUER}/api/v1/oidc/authorize?{query}")).await;
    let back = browser.submit(&browser.enter(&form, ADA).await, &[("decision", "allow")]).await.leads_to(CALLBACK);
    let token = async |fields: &[(&str, &str)]| {
        let form = [&[("client_id", id), ("client_secret", text(&client["client_secret"]))], fields].concat();
        site.next_node().post(path("token_endpoint")).form(&form).send().await
    };
    let code = parameter(&back, "code").unwrap();
    let grant = [
        ("grant_type", "authorization_code"),
        ("code", &code),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ];
    let tokens = token(&grant).await.expect(200);

    assert_members(&tokens, json!({ "token_type": "Bearer", "expires_in": 3600 }));
    assert_has(&tokens, "access_token refresh_token id_token");
    let userinfo = || site.next_node().get(path("userinfo_endpoint")).bearer(text(&tokens["access_token"])).send();
    assert_members(
        &userinfo().await.expect(200),
        json!({ "sub": jwt::claims(text(&tokens["id_token"]))["sub"], "email": ADA }),
    );
    token(&[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))]).await.expect(200);
    token(&[("grant_type", "client_credentials")]).await.expect(200);
    token(&[("grant_type", "password")]).await.expect_oauth_error(400, "unsupported_grant_type");

    let question =
        browser.open(&format!("{ISSUER}/api/v1/oidc/logout?client_id={id}&post_logout_redirect_uri={CALLBACK}")).await;
    browser.submit(&question, &[]).await.leads_to(CALLBACK);
    userinfo().await.expect_oauth_error(401, "invalid_token");
}
