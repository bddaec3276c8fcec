//! Whose guesses at an operator's password count together, and how many are allowed.

use quorate_actors::limits::{assert_tight, guesses_allowed};
use quorate_actors::operator::login;
use quorate_harness::{Endpoint, OPERATOR_PASSWORD, Reply};

use crate::one_node;

#[tokio::test]
async fn a_forwarded_address_from_anyone_but_a_trusted_proxy_buys_no_guesses() {
    let cluster = one_node().start().await;

    // A name that does not exist is limited alike, or the limit would show which ones do.
    for username in ["admin", "nobody"] {
        assert_tight(guesses_allowed(async |n| guess(cluster.node(0), username, &address(n)).await).await);
    }
}

#[tokio::test]
async fn behind_a_trusted_proxy_only_the_address_that_it_added_counts() {
    let cluster = one_node().flag("--trusted-proxy", "127.0.0.0/8").start().await;
    let node = cluster.node(0);

    assert_tight(guesses_allowed(async |n| guess(node, "admin", &format!("{}, 192.0.2.1", address(n))).await).await);

    login(node, "admin", OPERATOR_PASSWORD).header("x-forwarded-for", "192.0.2.2").send().await.expect(200);
}

#[tokio::test]
async fn an_account_is_limited_across_addresses_but_not_at_that_of_its_last_login() {
    let cluster = one_node().flag("--trusted-proxy", "127.0.0.0/8").start().await;
    let node = cluster.node(0);
    let from_the_office = || login(node, "admin", OPERATOR_PASSWORD).header("x-forwarded-for", "192.0.2.1");
    from_the_office().send().await.expect(200);

    let allowed = guesses_allowed(async |n| guess(node, "admin", &address(n)).await).await;

    assert!(allowed > 5, "the account's limit is the looser one, but it allowed {allowed}");
    from_the_office().send().await.expect(200);
}

#[tokio::test]
async fn an_address_is_limited_across_accounts() {
    let cluster = one_node().start().await;

    let allowed = guesses_allowed(async |n| login(cluster.node(0), &format!("name-{n}"), "a guess").send().await).await;

    assert!(allowed > 5, "the address's limit is the looser one, but it allowed {allowed}");
}

async fn guess(node: &Endpoint, username: &str, forwarded_for: &str) -> Reply {
    login(node, username, "a wrong guess").header("x-forwarded-for", forwarded_for).send().await
}

/// From a range that RFC 5737 keeps for examples. It is only ever the text of a header.
fn address(n: usize) -> String {
    format!("198.51.100.{n}")
}
