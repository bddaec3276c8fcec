//! Wrong passwords slow a guesser down, and never shut the real operator out.

use quorate_actors::limits::{assert_tight, guesses_allowed};
use quorate_actors::operator::{Operator, STAFF_PASSWORD, login};
use quorate_harness::{OPERATOR_PASSWORD, eventually};

use crate::one_node;

#[tokio::test]
async fn wrong_passwords_slow_an_operator_but_lock_nothing() {
    let cluster = one_node().flag("--suspicion-limit", 1).start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let staff = admin.hire("sam").await;

    for (operator, username, password) in [(&staff, "sam", STAFF_PASSWORD), (&admin, "admin", OPERATOR_PASSWORD)] {
        assert_tight(guesses_allowed(async |_| login(node, username, "a wrong guess").send().await).await);

        assert!(operator.is_admitted().await, "guesses ended the session of {username}");
        operator.post("logout").await.expect(204);
        eventually("the operator logs in", async || login(node, username, password).outcome(200).await.ok()).await;
    }
}
