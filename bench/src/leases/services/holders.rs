//! Many holders in one process, each with its own client, connection and name, and each in constant use.
//!
//! It prints `ready` once all hold leases. It answers `keep TOKEN…` and `refuse TOKEN…` with `done`, or ends with an
//! error. On `stop` it releases the leases, and prints `result VALIDATIONS ASKED` of the validations that kept it busy.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use quorate_client::{Quorate, Rejection};
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Settings;
use crate::Error;

/// A holder renews on its first validation after half of its lease, so this leaves it several chances.
const VALIDATE_EVERY: Duration = Duration::from_millis(50);
const KEEP_LIMIT: Duration = Duration::from_secs(15);

#[derive(Serialize, Deserialize)]
pub struct HoldersTask {
    pub count: usize,
    /// What they validate all the time. It is never revoked.
    pub token: String,
}

#[derive(Default)]
struct Counts {
    validations: AtomicUsize,
    asked: AtomicUsize,
}

pub fn run(settings: &Settings, task: &HoldersTask) -> Result<(), Error> {
    let runtime = Runtime::new()?;
    let _inside = runtime.enter();
    let build = |index| settings.client(index).holder_name(format!("bench-{}/{index}", std::process::id())).build();
    let holders = (0..task.count).map(build).collect::<Result<Vec<_>, _>>()?;
    let (counts, mut busy) = (Arc::new(Counts::default()), JoinSet::new());
    // One after another, as a fleet starts, so that their renewals do not all fall together.
    for holder in &holders {
        runtime.block_on(keep(holder, &task.token))?;
        busy.spawn(stay_in_use(holder.clone(), task.token.clone(), counts.clone()));
    }
    println!("ready");

    for line in std::io::stdin().lines() {
        let line = line?;
        let Some((order, tokens)) = line.split_once(' ') else { break };
        let pairs = holders.iter().flat_map(|holder| tokens.split(' ').map(move |token| (holder, token)));
        match order {
            "keep" => runtime.block_on(try_join_all(pairs.map(|(holder, token)| keep(holder, token))))?,
            "refuse" => runtime.block_on(try_join_all(pairs.map(|(holder, token)| refuse(holder, token))))?,
            _ => return Err(format!("`{order}` is not an order").into()),
        };
        println!("done");
    }
    runtime.block_on(busy.shutdown());
    runtime.block_on(join_all(holders.iter().map(Quorate::release_lease)));
    println!("result {} {}", counts.validations.load(Ordering::Relaxed), counts.asked.load(Ordering::Relaxed));
    Ok(())
}

async fn stay_in_use(holder: Quorate, token: String, counts: Arc<Counts>) {
    loop {
        sleep(VALIDATE_EVERY).await;
        let from_memory = holder.authenticate(&token).await.is_ok_and(|user| user.validated_locally());
        counts.validations.fetch_add(1, Ordering::Relaxed);
        counts.asked.fetch_add(usize::from(!from_memory), Ordering::Relaxed);
    }
}

async fn keep(holder: &Quorate, token: &str) -> Result<(), Error> {
    let kept = async {
        while !holder.authenticate(token).await?.validated_locally() {}
        Ok(())
    };
    timeout(KEEP_LIMIT, kept).await.map_err(|_| "a holder does not answer from memory")?
}

async fn refuse(holder: &Quorate, token: &str) -> Result<(), Error> {
    match holder.authenticate(token).await {
        Err(quorate_client::Error::Rejected(Rejection::Revoked)) => Ok(()),
        Ok(_) => Err("a holder accepted a token whose revocation had returned".into()),
        Err(error) => Err(format!("a holder did not call a token revoked: {error}").into()),
    }
}
