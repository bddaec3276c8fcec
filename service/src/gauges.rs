//! The metrics that are read off the state when they are asked for, rather than counted as things happen.

use metrics::gauge;

use crate::Service;

impl Service {
    pub fn record_gauges(&self) {
        gauge!("quorate_live_sessions").set(self.node.local().state.live_sessions() as f64);
    }
}
