//! A service under a lease, in a cluster whose leader may know nothing of service leases.

#![allow(clippy::expect_used, reason = "a panic is how a test fails")]

use quorate_client::{Error, Quorate, Rejection};
use quorate_harness::{Credentials, Node, PATIENCE, eventually};
use tokio::runtime::Builder;
use tokio::task::spawn_blocking;

/// The service's runtime stands still during the revocation, so only the wait for its lease can keep it from accepting.
pub async fn assert_waited_for(node: &Node, revoker: &Node, client: &Credentials) {
    let token = node.open_session("holder").await.access_token;
    let builder = Quorate::builder([node.url("")]).credentials(&client.id, &client.secret);
    let (builder, presented) = (builder.timeout(PATIENCE).deadline(PATIENCE).lease(), token.clone());
    let holding = spawn_blocking(move || {
        let runtime = Builder::new_current_thread().enable_all().build().expect("start a runtime");
        let quorate = runtime.block_on(async { builder.build() }).expect("build the client");
        let kept = async || quorate.authenticate(&presented).await.ok().filter(|user| user.validated_locally());
        runtime.block_on(eventually("the service answers from memory", kept));
        move || runtime.block_on(quorate.authenticate(&presented)).err()
    });
    let ask_again = holding.await.expect("the service ran");

    revoker.revoke(&token).await.expect("revoke");

    assert_eq!(spawn_blocking(ask_again).await.expect("the service ran"), Some(Error::Rejected(Rejection::Revoked)));
}
