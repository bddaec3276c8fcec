//! Reading a node's Prometheus metrics.

use quorate_harness::{Cluster, Endpoint};

use crate::Error;
use crate::figures::Figures;

pub const CACHE_HITS: &str = r#"quorate_verified_cache_total{result="hit"}"#;
pub const CACHE_MISSES: &str = r#"quorate_verified_cache_total{result="miss"}"#;
pub const LIVE_SESSIONS: &str = "quorate_live_sessions";
pub const LEASED_HOLDERS: &str = r#"quorate_lease_holders{state="leased"}"#;
pub const SNAPSHOTS_BUILT: &str = r#"quorate_snapshots_total{event="built"}"#;
pub const VALID_TOKENS: &str = r#"quorate_verdicts_total{verdict="valid"}"#;
pub const VALIDATIONS_BY_HTTP: &str = r#"quorate_http_requests_total{route="/v1/validate",method="POST",status="200"}"#;
pub const VALIDATIONS_BY_SOCKET: &str = r#"quorate_lease_messages_total{type="validate"}"#;

/// A counter that has never risen may be absent, and is then zero.
pub async fn read(node: &Endpoint, series: &str) -> Result<usize, Error> {
    match node.get("/metrics").try_send().await {
        Ok(reply) if reply.status == 200 => Ok(value(&reply.text, series).unwrap_or(0)),
        other => Err(format!("cannot read the metrics: {other:?}").into()),
    }
}

/// The sum over every node.
pub async fn total(cluster: &Cluster, series: &str) -> Result<usize, Error> {
    let mut total = 0;
    for node in cluster.nodes() {
        total += read(node, series).await?;
    }
    Ok(total)
}

/// A reply to a revocation has no body to check, so each must be seen to have ended a live session.
pub async fn confirm_revocations(
    cluster: &Cluster,
    revocations: impl Future<Output = Result<Figures, Error>>,
) -> Result<Figures, Error> {
    let before = read(cluster.leader().await, LIVE_SESSIONS).await?;
    let figures = revocations.await?;
    let ended = before.saturating_sub(read(cluster.leader().await, LIVE_SESSIONS).await?);
    if ended < figures.replies {
        return Err(format!("{} revocations ended only {ended} sessions", figures.replies).into());
    }
    Ok(figures)
}

fn value(page: &str, series: &str) -> Option<usize> {
    let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '))?;
    value.parse::<f64>().ok().map(|value| value as usize)
}

#[cfg(test)]
mod tests {
    use super::value;

    #[test]
    fn a_series_is_matched_whole() {
        let page = "# HELP a b\nab 1\na{x=\"y\"} 2\na 1e6\n";
        assert_eq!(["a", "a{x=\"y\"}", "b"].map(|series| value(page, series)), [Some(1_000_000), Some(2), None]);
    }
}
