//! The check of Redis. No guarantee rests on Redis, so the worst that it can be is degraded.

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Condition, HealthChecks, two_decimals};
use crate::infra::{Failure, Redis};

const MB: f64 = (1 << 20) as f64;

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct RedisCheck {
    pub status: Condition,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The round trip of a `PING`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency_ms: Option<f64>,
    /// Like `used_memory_mb`, it is absent for a user who may not run `INFO`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connected_clients: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_memory_mb: Option<f64>,
}

impl HealthChecks {
    pub(super) async fn check_redis(&self) -> Option<RedisCheck> {
        let redis = self.redis.clone()?;
        let measure = async move { measure(redis).await.unwrap_or_else(RedisCheck::down) };
        let check = self.watch.redis.take(measure).await.unwrap_or_else(|| RedisCheck::down(Failure::Timeout));
        Some(match self.blocklist.trouble().filter(|_| check.status == Condition::Healthy) {
            Some(trouble) => RedisCheck { status: Condition::Degraded, detail: Some(trouble), ..check },
            None => check,
        })
    }
}

async fn measure(redis: Arc<Redis>) -> Result<RedisCheck, Failure> {
    let ping = redis::cmd("PING");
    // The first is not timed and may fail: it opens the connection, or finds that Redis has closed an idle one.
    match redis.run::<()>(&ping).await {
        Ok(()) | Err(Failure::Lost(_)) => {}
        Err(failure) => return Err(failure),
    }
    let began = Instant::now();
    redis.run::<()>(&ping).await?;
    let latency = began.elapsed();

    let info = match redis.run::<String>(&redis::cmd("INFO")).await {
        Err(Failure::Refused(_)) => String::new(),
        info => info?,
    };
    let number = |name: &str| info.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u64>().ok());
    Ok(RedisCheck {
        status: Condition::Healthy,
        detail: None,
        latency_ms: Some(two_decimals(latency.as_secs_f64() * 1000.0)),
        connected_clients: number("connected_clients:"),
        used_memory_mb: number("used_memory:").map(|bytes| two_decimals(bytes as f64 / MB)),
    })
}

impl RedisCheck {
    fn down(failure: Failure) -> Self {
        let detail = Some(failure.to_string());
        Self { status: Condition::Degraded, detail, latency_ms: None, connected_clients: None, used_memory_mb: None }
    }
}
