//! A provider's secrets reach no reply, log or data folder.

use quorate_actors::openid::{GRACE, Site, UPSTREAM_CLIENT, UPSTREAM_SECRET, Upstream, text, with};
use quorate_harness::{ISSUER, assert_members};
use serde_json::json;

use crate::one_node;

const SHARED: &str = "a-shared-secret-of-32-bytes-or-more";

#[tokio::test]
async fn a_tenant_admin_registers_a_provider_and_never_sees_its_secrets_again() {
    let (site, upstream) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({ "roles": ["admin"] })).await;
    let session = acme.log_in(GRACE).await.expect(200);

    let request = site.node(0).post("/v1/tenants/acme/providers").bearer(text(&session["access_token"]));
    let created =
        request.json(with(upstream.registration("idp"), json!({ "jwt_validation_secret": SHARED }))).send().await;

    let expected = json!({
        "id": "idp", "name": "idp", "issuer_url": upstream.issuer(), "client_id": UPSTREAM_CLIENT,
        "redirect_uri": format!("{ISSUER}/oauth/callback"),
        "post_logout_redirect_uri": format!("{ISSUER}/oauth/logout/callback"),
        "token_endpoint_auth_method": "client_secret_basic", "claims_source": "auto", "accept_opaque_tokens": false,
        "auto_link": true, "link_by_email_verified_only": true, "default_role": null, "enabled": true,
    });
    assert_members(&created.expect(201), expected);
    assert_eq!(acme.get("/providers/idp").await.expect(200), created.json);
    assert_eq!(acme.list("/providers").await, std::slice::from_ref(&created.json));
    for shown in [created.text, acme.get("/audit").await.text, site.node(0).log()] {
        assert!(!shown.contains(UPSTREAM_SECRET) && !shown.contains(SHARED), "{shown}");
    }
    for file in site.node(0).files() {
        let stored = String::from_utf8_lossy(&std::fs::read(&file).unwrap_or_default()).into_owned();
        assert!(!stored.contains(UPSTREAM_SECRET) && !stored.contains(SHARED), "a secret is in {file:?}");
    }
}
