//! OpenID Connect at HEX IAM's addresses.

use quorate_actors::compat::site;
use quorate_actors::openid::person;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn one_provider_is_visited_at_once_several_are_offered_and_local_login_forces_the_form() {
    let site = site(one_node()).await;
    let tenant = site.tenant("acme").await;
    let (app, first) = (tenant.app("journal", json!({})).await, tenant.provider("first", json!({})).await);
    let authorize = |changes| app.authorize(changes).replace("/oauth/", "/api/v1/oidc/");
    let browser = site.browser();

    let departure = browser.open(&authorize(json!({}))).await;
    app.redeem(&browser.open(&first.approve(&departure, person("grace", json!({})))).await).await;
    site.browser().open(&authorize(json!({ "local_login": "1" }))).await.assert_asks_for("password");

    let second = tenant.provider("second", json!({})).await;
    let choices = site.browser().open(&authorize(json!({}))).await.links(true);
    site.browser().open(&choices[1].1).await.leads_to(&second.url("/authorize"));
}
