//! The heartbeat of the revocation feed.

use std::time::{Duration, Instant, SystemTime};

use quorate_actors::operator::time;
use quorate_actors::reader::Transport;
use quorate_harness::{Credentials, assert_members};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn an_idle_feed_beats_with_a_time_that_needs_no_clock() {
    let cluster = one_node().start().await;
    let listen = async |transport: Transport| {
        let (asked, asked_at) = (Instant::now(), SystemTime::now());
        let (mut reader, current) = transport.join(cluster.node(0), &Credentials::app()).await;
        assert_eq!(json!(current), json!([]));
        let (joined_at, mut earlier) = (SystemTime::now(), Duration::ZERO);
        for _ in 0..2 {
            let beat = reader.next().await.unwrap();
            assert_members(&beat, json!({ "type": "heartbeat", "id": reader.last_id.as_ref().unwrap() }));
            let elapsed = Duration::from_millis(beat["elapsed_ms"].as_u64().unwrap());
            assert!(earlier < elapsed && elapsed <= asked.elapsed(), "{beat}");
            let (received_at, rounding) = (time(&beat["as_of"]) - elapsed, Duration::from_millis(50));
            assert!(asked_at - rounding <= received_at && received_at <= joined_at + rounding, "{beat}");
            earlier = elapsed;
        }
    };

    tokio::join!(listen(Transport::Sse), listen(Transport::Grpc));
}
