//! A replica whose state differs from the others' raises an alarm, and is taken out of service.

use std::fs;

use quorate_harness::eventually;

use crate::three_nodes;

#[tokio::test]
async fn a_replica_that_has_silently_gone_wrong_stops_and_the_others_raise_the_alarm() {
    let cluster = three_nodes().flag("--snapshot-every", 8).start().await;
    let (leader, odd) = (cluster.leader().await, cluster.follower().await);
    odd.open_session("the-right-subject").await;
    let written = leader.raft().await.unwrap().applied;
    eventually("the session is in a snapshot", async || {
        odd.open_session("ada").await;
        odd.raft().await.filter(|raft| raft.snapshot >= written)
    })
    .await;
    odd.kill();
    let snapshot = odd.data_dir().join("snapshot");
    fs::write(&snapshot, altered(fs::read(&snapshot).unwrap(), b"the-right-subject", b"the-wrong-subject")).unwrap();

    odd.start().await;
    let verify = leader.post("/v1/admin/cluster/verify").bearer(cluster.operator().await);
    assert_eq!(verify.send().await.expect(200)["matching"], false);

    odd.exit().await.assert_refused(&["differed from the majority's"]);
    odd.run_to_exit().await.assert_refused(&["differed from the majority's"]);
    assert_eq!(leader.get("/health").send().await.expect(503)["checks"]["raft"]["status"], "degraded");
    assert!(leader.get("/metrics").send().await.text.contains("quorate_state_mismatch 1"));
    leader.open_session("grace").await;
}

/// Changes a file of frames and mends its checksums, as a fault in memory before the write would have.
fn altered(mut file: Vec<u8>, from: &[u8], to: &[u8]) -> Vec<u8> {
    let at = file.windows(from.len()).position(|window| window == from).unwrap();
    file[at..at + to.len()].copy_from_slice(to);
    let mut frame = 0;
    while frame < file.len() {
        let body = frame + 9;
        let end = body + u32::from_be_bytes(file[frame + 1..frame + 5].try_into().unwrap()) as usize;
        let checksum = crc32fast::hash(&file[body..end]);
        file[end..end + 4].copy_from_slice(&checksum.to_be_bytes());
        frame = end + 4;
    }
    file
}
