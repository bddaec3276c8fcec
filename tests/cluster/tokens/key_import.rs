//! An imported key's private half reaches no reply, backup, data folder or log.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_actors::keys::{SHARED_SECRET, fixture, import, jwk};
use quorate_actors::operator::{Operator, text};
use quorate_harness::eventually;
use serde_json::json;

use crate::one_node;
use crate::state::secrets::Scan;

#[tokio::test]
async fn no_private_material_reaches_a_reply_a_data_folder_or_a_log() {
    let cluster = one_node().flag("--log-level", "debug").flag("--snapshot-every", 8).start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let mut scan = Scan::for_private_keys();
    scan.add("the shared secret", SHARED_SECRET);
    for name in ["rsa", "ec", "ed25519"] {
        scan.add_bytes(name, &URL_SAFE_NO_PAD.decode(text(&jwk(name)["d"])).unwrap()[..16]);
    }
    let requests = [
        json!({ "key": SHARED_SECRET, "alg": "HS256" }),
        json!({ "key": fixture("rsa.pkcs8.pem") }),
        json!({ "key": jwk("ec") }),
        json!({ "key": fixture("ed25519.jwk.json") }),
    ];

    let mut replies = Vec::new();
    for (n, mut request) in requests.into_iter().enumerate() {
        request["kid"] = json!(format!("imported-{n}"));
        replies.push(import(&admin, request.clone()).await);
        replies.push(admin.key(&format!("imported-{n}")).await);
        replies.push(admin.post_json("keys/import", request.clone()).await.expect_problem(409));
        request["alg"] = json!("unknown");
        replies.push(admin.post_json("keys/import", request).await.expect_problem(400));
    }
    replies.extend([admin.rotate().await, node.jwks().await]);
    replies.extend([admin.list("keys?limit=1000").await, admin.events("").await].concat());
    let backup = admin.get("backup").await;
    eventually("there is a snapshot to scan", async || node.raft().await.filter(|raft| raft.snapshot > 0)).await;
    node.terminate().await;

    assert_eq!(scan.find(json!(replies).to_string().as_bytes()), None, "in a reply");
    assert_eq!((backup.status, scan.find(backup.text.as_bytes())), (200, None), "in a backup");
    assert_eq!(scan.find(node.log().as_bytes()), None, "in the log");
    assert_eq!(scan.files(&node.files()), [""; 0]);
}
