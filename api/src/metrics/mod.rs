//! The recorder behind the `metrics` macros of every crate, and its rendering for Prometheus.

mod catalogue;
pub(crate) mod requests;

use std::time::Duration;

use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};

/// In seconds, from a validation out of the cache to a request that waits out a lost quorum.
const BUCKETS: [f64; 16] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Metrics(PrometheusHandle);

impl Metrics {
    /// Installs the process's recorder. A handle that was made before this counts nothing, ever.
    pub fn install() -> Result<Self, BuildError> {
        let handle = PrometheusBuilder::new().set_buckets(&BUCKETS)?.install_recorder()?;
        catalogue::register();
        Ok(Self(handle))
    }

    /// A job that folds samples into their buckets, where they would otherwise pile up until a scrape. It never returns.
    pub async fn keep_up(self) {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            self.0.run_upkeep();
        }
    }

    pub(crate) fn render(&self) -> String {
        self.0.render()
    }
}
