//! Who holds a service lease from which node, as overheard by the holders' proxies. It aims faults, and the check takes
//! no account of it.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Cluster, Effect, Holder};

/// How long a holder is left with a node that grants it nothing.
const WITHHELD: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

/// A node's reply to `renew`.
#[derive(Debug, Clone, Copy)]
pub struct Renewal {
    pub node: usize,
    pub at: Instant,
    pub ms: u64,
}

impl Renewal {
    /// The last in `bytes`, which a node has just sent. Its frames are not masked. One that is split in two is missed.
    pub fn overheard(node: usize, bytes: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(bytes);
        let ms = text.rsplit_once(r#""type":"lease""#)?.1.split_once(r#""ms":"#)?.1.split_once('}')?.0;
        Some(Self { node, at: Instant::now(), ms: ms.parse().ok()? })
    }
}

impl Cluster {
    /// Closes the connection of a holder that gets no lease, so that it moves to the next node. Having once been silent,
    /// it would otherwise have none for the rest of the schedule. Never returns.
    pub async fn keep_leased(&self, holder: &Holder) {
        let mut since = Instant::now();
        loop {
            sleep(POLL).await;
            let withheld = holder.renewal.borrow().is_some_and(|renewal| renewal.ms == 0);
            if !withheld || holder.claimed.get() || !self.grants_leases() {
                since = Instant::now();
            } else if since.elapsed() > WITHHELD {
                let _closed = self.network.impose(vec![holder.link_to(holder.node())], Effect::Refuse);
                sleep(POLL).await;
                since = Instant::now();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_lease_is_found_among_other_frames() {
        let ms = |bytes: &[u8]| Renewal::overheard(0, bytes).map(|renewal| renewal.ms);
        let lease = |ms: u64| [b"\x81\x20", format!(r#"{{"type":"lease","id":1,"ms":{ms}}}"#).as_bytes()].concat();
        let answer = b"\x81\x21{\"type\":\"answer\",\"keep_ms\":9000}".to_vec();
        assert_eq!(ms(&[lease(0), lease(500), answer.clone()].concat()), Some(500));
        assert_eq!(ms(&answer), None);
        assert_eq!(ms(&lease(500)[..31]), None);
    }
}
