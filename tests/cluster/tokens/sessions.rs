//! Guarantee 2: issued means usable.

use crate::three_nodes;

#[tokio::test]
async fn a_token_is_valid_on_every_node_from_the_moment_it_is_returned() {
    let cluster = three_nodes().start().await;

    for node in cluster.nodes().iter().cycle().take(30) {
        cluster.assert_valid_everywhere(&node.open_session("ada").await.access_token).await;
    }
}
