//! The bounds on a call to a backend or provider: size, redirects and retries.

use quorate_actors::openid::{Answer, Site, Stub, assert_unavailable, person};
use serde_json::json;

use crate::one_node;

const KIB: usize = 1024;

#[tokio::test]
async fn a_reply_may_have_256_kib_whether_or_not_it_declares_its_length() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({})).await;
    let padded = |padding: usize| json!({ "sub": "kim", "sid": "s", "_additional": "x".repeat(padding) });

    for (bytes, status) in [(256 * KIB, 200), (256 * KIB + 1, 503)] {
        let body = padded(bytes - padded(0).to_string().len());
        for answer in [Answer::Chunked(body.to_string()), Answer::Json(200, body)] {
            backend.answer("/login", [answer]);
            assert_eq!(acme.log_in("kim").await.status, status, "for {bytes} bytes");
        }
    }
}

#[tokio::test]
async fn no_redirect_takes_a_password_or_the_search_for_keys_elsewhere() {
    let (site, backend, elsewhere) = (Site::start(one_node()).await, Stub::start().await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({})).await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    for status in [302, 307] {
        backend.answer("/login", [Answer::Redirect(status, elsewhere.url("/login"))]);
        assert_unavailable(&acme.log_in("kim").await);
    }
    upstream.answer("/jwks", [Answer::Redirect(302, elsewhere.url("/jwks"))]);
    app.exchange(&upstream.token(person("ada", json!({}))), json!({})).await.expect(503);

    assert_eq!(elsewhere.connections(), 0);
}

#[tokio::test]
async fn a_get_is_tried_up_to_three_times_but_a_refusal_is_final() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "accept_opaque_tokens": true })).await;
    let (down, up) = (|| Answer::Json(503, json!({})), || Answer::Json(200, person("ada", json!({}))));

    for (answers, status, tries) in [
        (vec![down(), down(), up()], 200, 3),
        (vec![Answer::Json(401, json!({})), up()], 400, 1),
        (vec![down(), down(), down(), up()], 503, 3),
    ] {
        upstream.answer("/userinfo", answers);
        app.exchange("opaque", json!({})).await.expect(status);
        assert_eq!(upstream.take_calls("/userinfo").len(), tries);
    }
}
