//! Rate limits, as one node counts them. Every forwarded address is from a range kept for examples, and is only text.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_actors::Launch;
use quorate_actors::authenticator::Authenticator;
use quorate_actors::clock::now;
use quorate_actors::limits::{allowed, guess};
use quorate_actors::tenant::{NEW_PASSWORD, Tenant, assert_problem, confirm_reset, email, merged, onboard, refresh};
use quorate_harness::{Request, Tokens, jwt};
use serde_json::json;

use crate::{Blueprint, one_node};

#[tokio::test]
async fn ten_sign_ins_a_minute_are_counted_down_in_the_headers() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let started = now();

    for left in (0..10).rev() {
        let reply = if left % 2 == 0 { guess(acme, "ada") } else { acme.login("ada", json!({})) }.send().await;
        assert_eq!(reply.status, if left % 2 == 0 { 401 } else { 200 });
        assert_eq!(reply.header("x-ratelimit-limit"), "10");
        assert_eq!(reply.header("x-ratelimit-remaining"), left.to_string());
        assert!((started + 59..=now() + 61).contains(&reply.header("x-ratelimit-reset").parse().unwrap()));
    }

    let limited = acme.login("ada", json!({})).send().await;
    assert!((1..=60).contains(&limited.header("retry-after").parse::<u32>().unwrap()));
    assert_eq!(limited.header("x-ratelimit-remaining"), "0");
    assert_problem(limited, 429, "rate_limited");
    assert_eq!(acme.get("/users/ada").await.expect(200)["locked"], false);
}

#[tokio::test]
async fn an_office_can_have_more_sign_ins_than_one_of_its_accounts() {
    for (flag, per_address, per_account) in
        [("--sign-in-limit-per-address", 12, 3), ("--sign-in-limit-per-account", 3, 12)]
    {
        let cluster = behind_a_proxy().flag(flag, 12).start().await;
        let acme = Tenant::create(&cluster, "acme").await;

        assert_eq!(allowed(|n| from(guess(acme, &format!("name-{n}")), "192.0.2.1")).await, per_address, "{flag}");
        assert_eq!(allowed(|n| from(guess(acme, "ada"), &address(n))).await, per_account, "{flag}");
    }
}

#[tokio::test]
async fn neither_a_forwarded_address_nor_an_unverified_subject_buys_more_tries() {
    let cluster = one_node().flag("--sign-in-limit", 5).flag("--request-limit", 4).start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let session = acme.add_admin("ada").await;
    let disguised = |request: Request, n| from(request, &address(n)).bearer(&with_subject(&session, &format!("u{n}")));

    assert_eq!(allowed(|n| disguised(guess(acme, &format!("name-{n}")), n)).await, 4);
    assert_eq!(allowed(|n| disguised(node.get("/v1/me"), n)).await, 4);

    // Nor does a forgery in a user's name use up what is theirs.
    node.get("/v1/me").bearer(&with_subject(&session, "ada")).send().await.expect_problem(429);
    assert_eq!(allowed(|_| node.get("/v1/me").bearer(&session.access_token)).await, 4);
}

#[tokio::test]
async fn behind_a_trusted_proxy_the_address_that_it_added_counts_and_ipv6_by_its_network() {
    let cluster = behind_a_proxy().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let spray = |n, address: String| from(guess(acme, &format!("{n}-{}", address.len())), &address);

    assert_eq!(allowed(|n| spray(n, format!("{}, 192.0.2.1", address(n)))).await, 3);
    assert_eq!(allowed(|n| spray(n, format!("2001:db8:0:1:{n:x}::1"))).await, 3);

    for neighbour in ["192.0.2.2", "2001:db8:0:2::1"] {
        from(guess(acme, "another"), neighbour).send().await.expect_problem(401);
    }
}

#[tokio::test]
async fn an_account_has_its_own_limit_whatever_the_address_and_the_spelling() {
    let cluster = behind_a_proxy().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    acme.add_user("ada").await;
    acme.add_user("bob").await;
    other.add_user("ada").await;

    // A name that does not exist is limited alike, or the limit would show which ones do.
    for (name, first_address) in [("ada", 0), ("nobody", 100)] {
        let spellings = [name.to_owned(), name.to_uppercase(), format!(" {name}")];
        assert_eq!(allowed(|n| from(guess(acme, &spellings[n % 3]), &address(first_address + n))).await, 3, "{name}");
    }

    acme.sign_in("bob").await;
    other.sign_in("ada").await;
}

#[tokio::test]
async fn an_address_and_a_username_share_the_limit_of_their_account() {
    let cluster = behind_a_proxy().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "username": "countess" })).await;
    let identities = [email("ada"), "countess".to_owned()];

    let attempt = |n: usize| acme.login("", json!({ "identity": identities[n % 2], "password": "a wrong guess" }));

    assert_eq!(allowed(|n| from(attempt(n), &address(n))).await, 3);
}

#[tokio::test]
async fn a_request_with_no_credential_is_counted_for_its_address() {
    let cluster = one_node().flag("--request-limit", 2).start().await;

    assert_eq!(allowed(|_| cluster.node(0).get("/v1/me")).await, 2);
}

#[tokio::test]
async fn everything_that_tries_a_secret_or_sends_mail_is_limited() {
    let cluster = behind_a_proxy().with_onboarding().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.set(json!({ "registration": true })).await;
    let mail = |route, name: &str| acme.auth(route, json!({ "identity": email(name) }));

    assert_eq!(allowed(|n| from(acme.register(&format!("r{n}"), json!({})), "192.0.2.1")).await, 3);
    assert_eq!(allowed(|n| from(onboard(node, &format!("t{n}")), "192.0.2.2")).await, 3);
    assert_eq!(allowed(|n| from(mail("password-reset", &format!("p{n}")), "192.0.2.3")).await, 3);
    assert_eq!(allowed(|n| from(mail("verification", &format!("v{n}")), "192.0.2.4")).await, 3);
    assert_eq!(allowed(|n| from(mail("password-reset", "flooded"), &address(n))).await, 3);

    let (ada, bob) = (acme.add_admin("ada").await, acme.add_admin("bob").await);
    Authenticator::enrol(node, &bob).await;
    let change = json!({ "current_password": "a wrong guess", "password": NEW_PASSWORD });
    let change = |n| from(node.post("/v1/me/password").bearer(&ada.access_token).json(&change), &address(50 + n));
    let disable = |n| from(node.delete("/v1/me/otp").bearer(&bob.access_token), &address(100 + n));
    assert!((1..=3).contains(&allowed(change).await));
    assert!((1..=3).contains(&allowed(|n| disable(n).json(json!({ "code": "000000" }))).await));
}

#[tokio::test]
async fn twenty_uses_of_mailed_links_a_minute_are_counted_apart_from_sign_ins() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);

    let try_link = |n| match n % 2 {
        0 => confirm_reset(node, "a-guess", NEW_PASSWORD),
        _ => node.get("/v1/onboarding/verify?token=a-guess"),
    };
    assert_eq!(allowed(try_link).await, 20);

    let admin = acme.add_admin("ada").await;
    assert_eq!(acme.by(&admin.access_token).get("/users").await.header("x-ratelimit-limit"), "600");
}

#[tokio::test]
async fn requests_are_counted_for_each_user_and_services_and_operators_are_exempt() {
    let cluster = one_node().flag("--request-limit", 2).flag("--sign-in-limit", 3).flag("--callback-limit", 1);
    let cluster = cluster.start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (ada, mut bob) = (acme.add_admin("ada").await, acme.add_admin("bob").await);
    let again = acme.sign_in("ada").await;

    assert_eq!(allowed(|_| node.get("/v1/tenants/acme/users").bearer(&ada.access_token)).await, 2);
    node.get("/v1/me").bearer(&again.access_token).send().await.expect_problem(429);
    assert_eq!(allowed(|_| node.get("/v1/me").bearer(&bob.access_token)).await, 2);
    assert_eq!(allowed(|_| node.get("/v1/me").bearer("a-guess")).await, 2);

    for _ in 0..5 {
        bob = refresh(node, &bob).await.unwrap();
        acme.assert_valid(&bob.access_token).await;
        node.refresh(&node.open_session("ada").await).await.unwrap();
        node.client_token().await.unwrap();
        node.service_token("app").await.unwrap();
        node.jwks().await;
        node.get("/health").send().await.expect(200);
        assert!(!acme.get("/users").await.headers.contains_key("x-ratelimit-limit"));
    }
}

fn behind_a_proxy() -> Blueprint {
    one_node().flag("--trusted-proxy", "127.0.0.0/8").flag("--sign-in-limit", 3)
}

fn from(request: Request, address: &str) -> Request {
    request.header("x-forwarded-for", address)
}

fn address(n: usize) -> String {
    format!("198.51.100.{n}")
}

/// The session's access token with other claims under the old signature.
fn with_subject(session: &Tokens, subject: &str) -> String {
    let claims = merged(jwt::claims(&session.access_token), json!({ "sub": subject, "user_id": subject, "jti": "x" }));
    let parts: Vec<_> = session.access_token.split('.').collect();
    [parts[0], &URL_SAFE_NO_PAD.encode(claims.to_string()), parts[2]].join(".")
}
