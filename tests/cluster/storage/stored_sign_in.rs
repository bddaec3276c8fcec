//! The fixture `format-2-sign-in` opens whole. Its clients' logout URI is outside what these nodes may call.

use quorate_actors::openid::{PASSWORD, text};
use quorate_actors::stand_in::StandIn;
use quorate_harness::{Cluster, Credentials, jwt};
use serde_json::{Value, json};

use super::stored_formats::{SIGN_IN, assert_lists, issued, restored, with_data_folder};

#[tokio::test]
async fn a_data_folder_with_sign_ins_of_the_second_format_opens_whole() {
    assert_whole(&with_data_folder(SIGN_IN)).await;
}

#[tokio::test]
async fn a_backup_with_sign_ins_of_the_second_format_restores_whole() {
    assert_whole(&restored(SIGN_IN).await).await;
}

async fn assert_whole(cluster: &Cluster) {
    let (issued, node): (Value, _) = (issued(SIGN_IN), cluster.node(0));
    node.set_flag("--outbound-allow", "127.0.0.1/32");
    node.start().await;

    assert_lists(node, &issued).await;
    for tenant in ["acme", "globex"] {
        let given = &issued["tenants"][tenant];
        let question = node.get(&format!("/v1/forward-auth?client={tenant}-wiki&tenant={tenant}"));
        let question = question.header("x-forwarded-proto", "https").header("x-forwarded-host", "wiki.corp.test");
        let passed = question.header("x-forwarded-uri", "/").header("cookie", text(&given["cookie"])).send().await;
        assert_eq!((passed.status, passed.header("x-auth-subject")), (200, "ada"));

        let web = Credentials { id: format!("{tenant}-web"), secret: text(&given["client_secret"]).into() };
        let form = [("grant_type", "refresh_token"), ("refresh_token", text(&given["refresh_token"]))];
        let renewed = node.acting_as(&web).oauth("token", &form).send().await.expect(200);
        let [first, second] =
            [given, &renewed].map(|it| jwt::claims(text(&it["id_token"]))["auth_time"].as_u64().unwrap());
        assert_eq!(first, second);

        let receiver = StandIn::start().await;
        let change = node.patch(&format!("/v1/tenants/{tenant}/clients/{}", web.id)).bearer(text(&issued["api_token"]));
        change.json(json!({ "backchannel_logout_uri": receiver.url("/") })).send().await.expect(200);
        assert_eq!(jwt::claims(receiver.called(1).await[0].logout_token())["sid"], given["ended"]);

        let secret = totp_rs::Secret::try_from_base32("JBSWY3DPEHPK3PXP").unwrap();
        let totp = totp_rs::Builder::new().with_secret(secret).with_algorithm(totp_rs::Algorithm::SHA256);
        let now = jwt::claims(text(&renewed["id_token"]))["iat"].as_u64().unwrap();
        let otp = totp.with_digits(8).with_step_duration(60).build_noncompliant().generate(now).to_string();
        let login = json!({ "tenant": tenant, "identity": "grace", "password": PASSWORD, "otp": otp });
        node.post("/v1/auth/login").json(login).send().await.expect(200);
    }
}
