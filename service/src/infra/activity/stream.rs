//! Copying activity to a Redis stream, on a task of its own so that a slow Redis does not hold up the files.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::dropped;
use crate::infra::redis::Redis;

const MAX_BATCHES: usize = 8;
const EVENTS_PER_CALL: usize = 1000;
const ADD: &str =
    "for _, event in ipairs(ARGV) do redis.call('XADD', KEYS[1], 'MAXLEN', '~', 100000, '*', 'event', event) end";

pub(super) fn start(redis: Arc<Redis>) -> mpsc::Sender<Vec<String>> {
    let (sender, mut batches) = mpsc::channel::<Vec<String>>(MAX_BATCHES);
    tokio::spawn(async move {
        while let Some(batch) = batches.recv().await {
            for events in batch.chunks(EVENTS_PER_CALL) {
                if redis.run::<()>(redis::cmd("EVAL").arg(ADD).arg(1).arg("quorate:audit").arg(events)).await.is_err() {
                    dropped("redis", events.len());
                }
            }
        }
    });
    sender
}
